from importlib.util import find_spec

# PyTorch reaches a new version of Python months after the core's libraries do.
collect_ignore = [] if find_spec("stable_baselines3") else ["agents"]
