# Few enough users for brute force (6 ** 6 actions), and few enough BBUs that they compete.
extends: paper

episode:
  steps: 20

users:
  count: 6

tiers:
  mbs: {bbus: 2}
  lap: {bbus: 1}
  hap: {bbus: 2}
  leo: {bbus: 2}
