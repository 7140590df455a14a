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
      call_weight: 0.351
      admission_price: 0.418
      call_handoffs: 0.794
      base_price: 0.188
      load_price: 0.014
      stay_bonus: 0.065
      discount: 0.655
      outage_weight: 0.637
      memory: 0.957
    reward: 14.888
    general_reward: 13.512
    episodes: 832
