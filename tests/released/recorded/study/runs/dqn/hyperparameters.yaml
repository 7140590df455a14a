algo: dqn
timesteps: 64
minutes: null
checkpoints: 2
threads: 1
baselines: [greedy]
validation: {episodes: 2, steps: 2}
test: {episodes: 2, steps: 2}
variants: []
warm_start: {teacher: null, ttis: 5000, epochs: 10, batch_size: 32, learning_rate: 0.005}
policy: shared
width: 8
n_envs: 4
independent_ttis: true
n_steps: 4
gamma: 1.0
learning_rate: 0.005
max_grad_norm: 10.0
batch_size: 8
buffer_size: 65536
learning_starts: 16
train_freq: 4
gradient_steps: 8
target_update_interval: 640
exploration_initial_eps: 0.2
exploration_final_eps: 0.02
exploration_fraction: 0.5
