# Made by python -m baselines.tune. Rewards are per TTI, on the episodes used for tuning.
version: 1
task_fingerprint: 06929787ef18e5befe02cad0b80e5487503a6cae5258b3f15c802ed9ff5338e6
rules:
  max-elevation:
    parameters:
      keep: true
    reward: 21.813
    general_reward: 21.813
    episodes: 32
  max-dwell:
    parameters:
      keep: true
    reward: 24.679
    general_reward: 24.679
    episodes: 32
  least-loaded:
    parameters:
      keep: true
    reward: 24.066
    general_reward: 24.066
    episodes: 32
  a3:
    parameters:
      offset_db: 15
      trigger_ttis: 1
    reward: 23.29
    general_reward: 14.485
    episodes: 304
  guard:
    parameters:
      reserve: 0.1
      offset_db: 15
      trigger_ttis: 2
    reward: 23.767
    general_reward: 14.642
    episodes: 448
  hysteresis:
    parameters:
      margin: 0.3
    reward: 27.26
    general_reward: 27.122
    episodes: 128
  lookahead:
    parameters:
      horizon: 8
      discount: 1.0
    fixed:
      solver: price
    reward: 28.717
    general_reward: 28.275
    episodes: 160
  bid-price:
    parameters:
      call_weight: 0.17
      admission_price: 0.327
      call_handoffs: 0.903
      base_price: 0.212
      load_price: 0.248
      elevation_price: 0.367
      present_share: 0.541
      stay_bonus: 0.151
      discount: 0.867
      outage_weight: 0.886
      memory: 0.964
    reward: 31.422
    general_reward: 31.149
    episodes: 1096
