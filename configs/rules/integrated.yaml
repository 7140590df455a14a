# Made by python -m baselines.tune. Rewards are per TTI, on the episodes used for tuning.
version: 1
task_fingerprint: b10079a45e6dd062a2d78f9a495671c5617ecb1fe9f625d17ffce8c6b922758f
rules:
  max-elevation:
    parameters:
      keep: true
    reward: 33.578
    general_reward: 33.578
    episodes: 32
  max-dwell:
    parameters:
      keep: true
    reward: 36.594
    general_reward: 36.594
    episodes: 32
  least-loaded:
    parameters:
      keep: true
    reward: 38.555
    general_reward: 38.555
    episodes: 32
  a3:
    parameters:
      offset_db: 30
      trigger_ttis: 8
    reward: 36.253
    general_reward: 33.215
    episodes: 304
  guard:
    parameters:
      reserve: 0.08
      offset_db: 30
      trigger_ttis: 2
    reward: 36.819
    general_reward: 32.74
    episodes: 800
  hysteresis:
    parameters:
      margin: 0.2
    reward: 46.945
    general_reward: 46.579
    episodes: 128
  lookahead:
    parameters:
      horizon: 4
      discount: 1.0
    fixed:
      solver: price
    reward: 46.97
    general_reward: 46.97
    episodes: 160
  bid-price:
    parameters:
      call_weight: 0.388
      admission_price: 0.754
      call_handoffs: 0.97
      base_price: 0.049
      load_price: 0.177
      elevation_price: 0.109
      present_share: 1.573
      stay_bonus: 0.097
      discount: 0.856
      outage_weight: 0.924
      memory: 0.831
    reward: 47.398
    general_reward: 47.362
    episodes: 1096
