# Made by python -m baselines.tune. Rewards are per TTI, on the episodes used for tuning.
version: 1
task_fingerprint: 3ffb08abcb151e7f5f44c8875799cbd6924b04eb9f18074c150e8267423b047d
rules:
  max-elevation:
    parameters:
      keep: true
    reward: 14.002
    general_reward: 14.002
    episodes: 32
  max-dwell:
    parameters:
      keep: true
    reward: 13.915
    general_reward: 13.915
    episodes: 32
  least-loaded:
    parameters:
      keep: true
    reward: 13.599
    general_reward: 13.599
    episodes: 32
  a3:
    parameters:
      offset_db: 20
      trigger_ttis: 3
    reward: 14.038
    general_reward: 13.601
    episodes: 304
  guard:
    parameters:
      reserve: 0.1
      offset_db: 20
      trigger_ttis: 3
    reward: 14.038
    general_reward: 13.601
    episodes: 560
  bid-price:
    parameters:
      call_weight: 0.217
      admission_price: 0.327
      call_handoffs: 1.385
      base_price: 0.371
      load_price: 0.012
      elevation_price: 0.115
      present_share: 1.405
      stay_bonus: 0.087
      discount: 0.668
      outage_weight: 1.448
      memory: 0.879
    reward: 15.091
    general_reward: 13.275
    episodes: 1096
