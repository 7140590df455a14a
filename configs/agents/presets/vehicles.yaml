# A plain policy stalls on this preset: docs/vehicles.md has both results.
algo: hybrid
