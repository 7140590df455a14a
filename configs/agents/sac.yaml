# SAC on ITNTN-Control-v0. A timestep is one TTI. Other keys are explained in ppo.yaml.
timesteps: 102400
control: true
policy: nodes
width: 8
rounds: 2
n_envs: 32
independent_ttis: false
against_hold: false
opening_ttis: 20
gamma: 0.9
n_steps: 3                  # rewards in a target before it bootstraps
learning_rate: 2e-3
buffer_size: 51200
learning_starts: 2048       # also after resuming, when the buffer starts empty
batch_size: 128
train_freq: 2
gradient_steps: 4
tau: 0.02
ent_coef: 0.003             # where it starts; SAC then adjusts it

when:
  control_of_calls: {against_hold: true, opening_ttis: null}
  own_policy: {width: null, rounds: null}
