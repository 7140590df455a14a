# Made by python -m baselines.tune. Rewards are per TTI, on the episodes used for tuning.
version: 1
task_fingerprint: 04cdebe489e50b1082b9ac5e070b7161d22dc37162b4fc77630f6b093d06eb58
rules:
  max-elevation:
    parameters:
      keep: true
    reward: 38.842
    general_reward: 38.842
    episodes: 32
  max-dwell:
    parameters:
      keep: false
    reward: 40.491
    general_reward: 40.375
    episodes: 32
  least-loaded:
    parameters:
      keep: false
    reward: 43.266
    general_reward: 42.193
    episodes: 32
  a3:
    parameters:
      offset_db: 15
      trigger_ttis: 1
    reward: 40.829
    general_reward: 40.285
    episodes: 304
  guard:
    parameters:
      reserve: 0.1
      offset_db: 15
      trigger_ttis: 1
    reward: 40.829
    general_reward: 40.285
    episodes: 560
