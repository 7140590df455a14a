# Made by python -m baselines.tune. Rewards are per TTI, on the episodes used for tuning.
version: 1
task_fingerprint: 308a1e2a7ae7a621a26a92bf2f509902014d3f8fa3a384eb68934b96df1c8a1f
rules:
  hold:
    parameters: {}
    reward: 0.53306
    general_reward: 0.53306
    episodes: 6
  load-threshold:
    parameters:
      sleep_below: 0.15
      wake_above: 1
      wake_unserved: 2
      stay_ttis: 8
    reward: 0.58008
    general_reward: 0.57815
    episodes: 384
  local-search:
    parameters:
      lead_ttis: 4
      temperature: 0.6
      travel_weight: 1
      hurry: 2
      thrift: 1
      call_weight: 0.5
      switch_weight: 2
    reward: 0.60638
    general_reward: 0.60638
    episodes: 18
  pso:
    parameters:
      inertia: 0.5
      scatter: 0.2
      travel_cost: 0.3
      switch_weight: 1.4
    reward: 0.58659
    general_reward: 0.58038
    episodes: 60
