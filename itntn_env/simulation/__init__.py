"""The simulator, and what turns a scenario into its tables."""
