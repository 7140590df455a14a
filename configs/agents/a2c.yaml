# A2C on ITNTN-v0. The keys are explained in ppo.yaml.
timesteps: 102400
policy: shared
width: 32
rounds: 2
n_envs: 64
independent_ttis: true
gamma: 0
gae_lambda: 0.95
learning_rate: 1e-3
n_steps: 1
normalize_advantage: true
ent_coef: 0
vf_coef: 0.5
max_grad_norm: 0.5

when:
  mlp: {timesteps: 204800, width: 64, n_envs: 256}
  own_policy: {width: null, rounds: null}
  dependent_ttis: {independent_ttis: false}
  lasting_decisions: {gamma: 0.8, gae_lambda: 0.8, n_envs: 16, n_steps: 8}
