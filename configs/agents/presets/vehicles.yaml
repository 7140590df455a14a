# The default here is the algorithm that made agent-vehicles. `--algo ppo` works well too.
algo: hybrid
