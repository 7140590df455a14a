"""CSV files as programs and people write them: finding the header, and reading the cells."""
