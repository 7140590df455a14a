# Fast users whose handoffs cost something, so that the best choice now is not the best over time.
extends: 3gpp

users:
  count: 40

services:
  eurllc: {share: 0}
  ldhmc:  {share: 1, alpha: 1}
  fembb:  {share: 0}

mobility: {model: gauss_markov, min_speed_mps: 28, max_speed_mps: 139}

tiers:
  mbs: {count: 4}

reward:
  handoff_penalty: 0.87     # 1.5 × 0.58, the mean value of a user that `ilp` serves with no penalty
