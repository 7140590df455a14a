# Made by python -m baselines.tune. Rewards are per TTI, on the episodes used for tuning.
version: 1
task_fingerprint: 82f17f31a6baf6bd5c92033b027999a74342155ec3f6ffd27217f2dfab809665
rules:
  k-means:
    parameters:
      spare_clusters: 5
      ground_weight: 0.3
      restart_ttis: 1
      margin: 0.1
    reward: 0.80271
    general_reward: 0.76988
    episodes: 176
  local-search:
    parameters:
      lead_ttis: 2
      temperature: 0.6
      travel_weight: 0.5
      hurry: 2
      thrift: 1
      call_weight: 0.5
      switch_weight: 2
    reward: 0.85906
    general_reward: 0.85417
    episodes: 46
  pso:
    parameters:
      inertia: 0.9
      scatter: 0.05
      travel_cost: 0.3
      switch_weight: 0.8
    reward: 0.82472
    general_reward: 0.81608
    episodes: 24
  hold:
    parameters: {}
    reward: 0.63997
    general_reward: 0.63997
    episodes: 4
