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
    reward: 0.8126
    general_reward: 0.78786
    episodes: 88
  local-search:
    parameters:
      lead_ttis: 4
      temperature: 0.6
      travel_weight: 1
      hurry: 1
      thrift: 1
      call_weight: 0.5
      switch_weight: 2
    reward: 0.8553
    general_reward: 0.85332
    episodes: 48
  pso:
    parameters:
      inertia: 0.5
      scatter: 0.2
      travel_cost: 0.3
      switch_weight: 0.8
    reward: 0.82304
    general_reward: 0.82304
    episodes: 18
  hold:
    parameters: {}
    reward: 0.63864
    general_reward: 0.63864
    episodes: 4
