# The paper's layout with standard channels, thermal noise, and 5G-like bandwidths and demands.
# All four tiers are on 2 GHz, but each has a spectrum of its own, so they do not interfere.
# Each value names its source, or is marked "chosen". docs/model.md lists the sources in full.
version: 1

episode:
  steps: 100                    # chosen
  tti_s: 1.0                    # chosen

area:
  user_radius_m: 3000           # the paper
  boundary_radius_m: 5000       # the paper

users:
  count: 80                     # the paper

services:                       # shares, alpha and barring: the paper; the rest chosen
  eurllc: {share: 0.3, min_rate_bps: 2e6, mobile: false, alpha: 1, barred_tiers: [leo],
           priority: 1.0, rejection_penalty: 1.0}
  ldhmc:  {share: 0.1, min_rate_bps: 5e6, mobile: true, alpha: 0, barred_tiers: [],
           priority: 0.9, rejection_penalty: 0.5}
  fembb:  {share: 0.6, min_rate_bps: 10e6, mobile: false, alpha: 1, barred_tiers: [],
           priority: 0.8, rejection_penalty: 0.1}

mobility:
  model: random_walk            # the paper
  min_speed_mps: 28             # chosen
  max_speed_mps: 139            # chosen

channel:
  # kT at 290 K, and the noise figure of a handheld in TR 38.821
  noise: {model: thermal, density_dbm_per_hz: -174, figure_db: 7}
  fading: rayleigh              # the paper
  shadowing_correlation: 0.5    # chosen

# Chosen for every tier: a BBU is one 5G resource block of 12 subcarriers at 30 kHz.
tiers:
  mbs:
    count: 2                    # the paper
    ring_radius_m: 1800         # chosen
    height_m: 15                # TR 36.942, above the rooftops: 128.15 + 37.6 log10(km)
    radius_m: 1000              # the paper
    carrier_hz: 2e9             # TR 36.942
    bbu_hz: 360e3               # chosen
    bbus: 51                    # chosen: a 20 MHz carrier
    power_w: 40                 # chosen
    antenna_gain_dbi: 15        # TR 36.942
    path_loss: {model: macro, shadowing_db: 8}   # model: TR 36.942; shadowing: the paper
  lap:
    count: 1                    # the paper
    ring_radius_m: 0            # chosen
    height_m: 1830              # Al-Hourani: the cell's edge is at the urban optimum, 42.4°
    radius_m: 2000              # the paper
    carrier_hz: 2e9             # the paper
    bbu_hz: 360e3               # chosen
    bbus: 51                    # chosen: a 20 MHz carrier
    power_w: 5                  # the paper
    antenna_gain_dbi: 5         # chosen
    path_loss: {model: air_to_ground, environment: urban, shadowing_db: 0}   # Al-Hourani
  hap:
    count: 1                    # the paper
    ring_radius_m: 0            # chosen
    height_m: 20000             # chosen
    radius_m: 3000              # chosen: covers the user disc
    carrier_hz: 2e9             # chosen: the S band of TR 38.811
    bbu_hz: 360e3               # chosen
    bbus: 51                    # chosen: a 20 MHz carrier
    power_w: 20                 # the paper
    antenna_gain_dbi: 23        # chosen: the peak of the SHARC simulator's 8×8 array
    # TR 38.811. S-band scintillation arises in the ionosphere, far above a HAP.
    path_loss: {model: tr38811, environment: urban, scintillation: false}
  leo:
    count: 1                    # the paper
    ring_radius_m: 0            # chosen
    height_m: 600e3             # TR 38.821, LEO-600
    elevation_deg: 30           # TR 38.821
    radius_m: 5000              # the paper
    carrier_hz: 2e9             # TR 38.821
    bbu_hz: 360e3               # chosen
    bbus: 78                    # chosen: fills the 30 MHz of TR 38.821
    power_w: 70.5               # TR 38.821, set 1: 34 dBW/MHz with the gain below
    antenna_gain_dbi: 30        # TR 38.821, set 1
    path_loss: {model: tr38811, environment: urban}   # TR 38.811

reward:
  rate_scale_bps: auto          # chosen
  radius_term: per_user         # chosen: per BBU would pay a user for holding a bad link
  handoff_penalty: 0            # the paper
