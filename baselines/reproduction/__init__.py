"""The experiments, claims and figures behind ``python -m baselines.reproduce``."""
