algo: hybrid
timesteps: 32
minutes: null
checkpoints: 2
threads: 1
baselines: [greedy]
validation: {episodes: 2, steps: 2}
test: {episodes: 2, steps: 2}
variants: []
warm_start: {teacher: null, ttis: 5000, epochs: 10, batch_size: 32, learning_rate: 0.005}
width: 8
rounds: 2
n_envs: 4
batch_size: 8
learning_rate: 0.003
gamma: 0.99
td_lambda: 0.7
