# MaskablePPO, from sb3-contrib, on ITNTN-v0. The keys are those of ppo.yaml.
timesteps: 102400
policy: shared
width: 32
rounds: 2
n_envs: 128
independent_ttis: true
gamma: 0
gae_lambda: 0.95
learning_rate: 2e-3
n_steps: 2
batch_size: 64
n_epochs: 1
clip_range: 0.2
target_kl: null
normalize_advantage: true
ent_coef: 0
vf_coef: 0.5
max_grad_norm: 0.5

when:
  mlp: {timesteps: 204800, width: 64, learning_rate: 1e-3, n_steps: 16, batch_size: 512, n_epochs: 2}
  own_policy: {width: null, rounds: null}
  dependent_ttis: {independent_ttis: false}
  lasting_decisions: {gamma: 0.8, gae_lambda: 0.8, n_envs: 32, n_steps: 16}
