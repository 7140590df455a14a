# Plain PPO levels off below `lookahead` on this preset: docs/vehicles.md has both results.
algo: hybrid
