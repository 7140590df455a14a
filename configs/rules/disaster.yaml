# Made by python -m baselines.tune. Rewards are per TTI, on the episodes used for tuning.
version: 1
task_fingerprint: 2ed0557054dfc50e0b802a1efdd56a16e6b44692463e4e8d2fc69614ace710fb
rules:
  hold:
    parameters: {}
    reward: 0.79145
    general_reward: 0.79145
    episodes: 8
  k-means:
    parameters:
      spare_clusters: 1
      ground_weight: 0.1
      restart_ttis: 1
      margin: 0.05
    reward: 0.97752
    general_reward: 0.96449
    episodes: 328
  local-search:
    parameters:
      lead_ttis: 4
      temperature: 0.6
      travel_weight: 1
      hurry: 2
      thrift: 2
      call_weight: 0.5
      switch_weight: 2
    reward: 0.99595
    general_reward: 0.99024
    episodes: 58
  pso:
    parameters:
      inertia: 0.9
      scatter: 0.05
      travel_cost: 0.1
      switch_weight: 0.8
    reward: 0.98406
    general_reward: 0.97821
    episodes: 28
