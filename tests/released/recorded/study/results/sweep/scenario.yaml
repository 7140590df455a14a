# The first point (users.count=4). evaluation.json has every point.
version: 1
episode: {steps: 3, tti_s: 1.0}
area: {user_radius_m: 3000.0, boundary_radius_m: 5000.0}
users: {count: 4}
services:
  eurllc:
    share: 0.3
    min_rate_bps: 500000.0
    mobile: false
    alpha: 1.0
    barred_tiers: [leo]
    priority: 1.0
    rejection_penalty: 1.0
  ldhmc:
    share: 0.1
    min_rate_bps: 1000000.0
    mobile: true
    alpha: 0.0
    barred_tiers: []
    priority: 0.9
    rejection_penalty: 0.5
  fembb:
    share: 0.6
    min_rate_bps: 1000000.0
    mobile: false
    alpha: 1.0
    barred_tiers: []
    priority: 0.8
    rejection_penalty: 0.1
mobility: {model: random_walk, min_speed_mps: 28.0, max_speed_mps: 139.0}
channel:
  noise: {model: fixed, power_dbm: -174.0}
  fading: rayleigh
  shadowing_correlation: 0.0
tiers:
  mbs:
    count: 2
    ring_radius_m: 1800.0
    height_m: 40.0
    radius_m: 1000.0
    carrier_hz: 4000000000.0
    bbu_hz: 180000.0
    bbus: 2
    power_w: 8.0
    antenna_gain_dbi: 0.0
    path_loss: {model: macro, shadowing_db: 8.0}
  lap:
    count: 1
    ring_radius_m: 0.0
    height_m: 2000.0
    radius_m: 2000.0
    carrier_hz: 2000000000.0
    bbu_hz: 180000.0
    bbus: 1
    power_w: 5.0
    antenna_gain_dbi: 0.0
    path_loss: {model: air_to_ground, a: 10.39, b: 0.05, los_db: 1.0, nlos_db: 20.0,
      shadowing_db: 0.0}
  hap:
    count: 1
    ring_radius_m: 0.0
    height_m: 17000.0
    radius_m: 3000.0
    carrier_hz: 3000000000.0
    bbu_hz: 1000000.0
    bbus: 2
    power_w: 20.0
    antenna_gain_dbi: 0.0
    path_loss: {model: air_to_ground, a: 10.39, b: 0.05, los_db: 1.0, nlos_db: 20.0,
      shadowing_db: 0.0}
  leo:
    count: 1
    ring_radius_m: 0.0
    height_m: 600000.0
    radius_m: 5000.0
    carrier_hz: 5000000000.0
    bbu_hz: 2000000.0
    bbus: 2
    power_w: 25.0
    antenna_gain_dbi: 0.0
    path_loss: {model: satellite, shadowing_db: 4.0, clutter_db: 0.0, gas_db: 0.0,
      scintillation_db: 0.0, entry_db: 23.0}
reward: {rate_scale_bps: auto, radius_term: per_bbu, handoff_penalty: 0.0}
