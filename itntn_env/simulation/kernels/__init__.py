"""The compiled loops. They allocate nothing, and work on the arrays named in `types`."""
