# Makes the shipped `agent`: it imitates price on many scenarios, and PPO then refines it on paper.
algo: ppo
width: 32
rounds: 4
timesteps: 51200
learning_rate: 1e-4
checkpoints: 10
validation: {episodes: 20, steps: 2}

warm_start: {teacher: price, ttis: 36000, epochs: 8}
variants:
  - {users.count: 20, tiers.mbs.count: 3}
  - {users.count: 45, tiers.mbs.count: 1}
  - {users.count: 60, tiers.mbs.count: 2}
  - {users.count: 70, tiers.mbs.count: 6}
  - {users.count: 90, tiers.mbs.count: 1}
  - {users.count: 100, tiers.mbs.count: 4}
  - {users.count: 140, tiers.mbs.count: 2}
  - {users.count: 200, tiers.mbs.count: 5}
  - {extends: overload, users.count: 110}
  - {extends: 3gpp}
  - {extends: 3gpp, users.count: 50}
