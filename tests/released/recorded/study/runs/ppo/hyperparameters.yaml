algo: ppo
timesteps: 32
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
n_steps: 2
gamma: 0.0
learning_rate: 0.002
max_grad_norm: 0.5
rounds: 2
gae_lambda: 0.95
ent_coef: 0.0
vf_coef: 0.5
normalize_advantage: true
batch_size: 8
n_epochs: 1
clip_range: 0.2
target_kl: null
