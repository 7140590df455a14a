# DQN on ITNTN-Sequential-v0. A timestep is one user's turn. Other keys are explained in ppo.yaml.
timesteps: 320000
checkpoints: 10
policy: shared
width: 32
n_envs: 64
independent_ttis: true
gamma: 1                    # the episode is one TTI, and all its users count alike
n_steps: 4                  # rewards in a target before it bootstraps
learning_rate: 5e-3
buffer_size: 65536
learning_starts: 5120       # also after resuming, when the buffer starts empty
batch_size: 256
train_freq: 4
gradient_steps: 8
target_update_interval: 640
exploration_initial_eps: 0.2
exploration_final_eps: 0.02
exploration_fraction: 0.5
max_grad_norm: 10

when:
  mlp: {timesteps: 640000, width: 64, learning_rate: 1e-3}
  own_policy: {width: null}
  dependent_ttis: {independent_ttis: false}
  lasting_decisions: {gamma: 0.99}
