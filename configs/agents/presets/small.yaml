# Defaults for `--config small`. A preset's file applies only to the algorithm that it names.
algo: ppo
timesteps: 25600
checkpoints: 10
