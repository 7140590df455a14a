# Twelve small cells that share the band of the macro stations, and a fourth service.
#
#     python -m baselines.evaluate --config examples/small_cells.yaml --policies ilp price greedy
extends: 3gpp

tiers:
  sbs:
    like: mbs            # every key that is not given here comes from the macro stations
    count: 12
    ring_radius_m: 2400
    height_m: 10
    radius_m: 300
    power_w: 1
    spectrum: mbs        # small cells and macro stations now interfere with each other

services:
  fembb: {share: 0.4}
  mmtc: {like: fembb, share: 0.2, min_rate_bps: 1e5}
