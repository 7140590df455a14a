# Made by python -m baselines.tune. Rewards are per TTI, on the episodes used for tuning.
version: 1
task_fingerprint: 24749750826eee957b8bd9c9f190751b7def829ca3408695b11fd494f3181210
rules:
  hold:
    parameters: {}
    reward: 0.52066
    general_reward: 0.52066
    episodes: 16
  k-means:
    parameters:
      spare_clusters: 2
      ground_weight: 0.3
      restart_ttis: 1
      margin: 0.1
    reward: 0.83195
    general_reward: 0.79079
    episodes: 352
  local-search:
    parameters:
      lead_ttis: 4
      temperature: 0.6
      travel_weight: 1
      hurry: 5
      thrift: 1
      call_weight: 0.5
      switch_weight: 2
    reward: 0.85742
    general_reward: 0.85492
    episodes: 80
  pso:
    parameters:
      inertia: 0.9
      scatter: 0.2
      travel_cost: 0.3
      switch_weight: 0.8
    reward: 0.83193
    general_reward: 0.82965
    episodes: 45
