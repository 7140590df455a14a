# A network learns what each link does to its user's future, and `price` makes the assignment.
timesteps: 48000            # longer runs gained nothing on `vehicles`
width: 32
rounds: 2                   # in which a user's links hear of one another
n_envs: 8                   # whole episodes between fits
batch_size: 256             # users, each at one TTI
learning_rate: 3e-3         # falls to 0 over the run
gamma: 0.99
td_lambda: 0.7

baselines: [lookahead, ilp, greedy]
validation: {episodes: 50, steps: 1000}     # or the whole episode, if that is shorter
test: {episodes: 10, steps: 1000}
checkpoints: 10
