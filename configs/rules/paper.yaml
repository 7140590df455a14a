# Made by python -m baselines.tune. Rewards are per TTI, on the episodes used for tuning.
version: 1
task_fingerprint: e9961c993fae614e69c3a37ce49e30e51f9c851869162a3df015aa7c57f21a9e
rules:
  max-elevation:
    parameters:
      keep: true
    reward: 34.283
    general_reward: 34.283
    episodes: 32
  max-dwell:
    parameters:
      keep: false
    reward: 33.61
    general_reward: 33.566
    episodes: 32
  least-loaded:
    parameters:
      keep: false
    reward: 34.104
    general_reward: 34.085
    episodes: 32
  a3:
    parameters:
      offset_db: 0
      trigger_ttis: 5
    reward: 29.77
    general_reward: 29.748
    episodes: 304
  guard:
    parameters:
      reserve: 0.1
      offset_db: 0
      trigger_ttis: 5
    reward: 29.77
    general_reward: 29.748
    episodes: 560
