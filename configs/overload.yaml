# The paper's overload experiment: mobile and broadband users have one priority and one penalty.
extends: paper

users:
  count: 140                # chosen: the middle of the 80 to 200 that the experiment sweeps

services:
  ldhmc: {priority: 0.8, rejection_penalty: 0.1}
