version: 1
episode: {steps: 4, tti_s: 1.0}
area: {user_radius_m: 3000.0, boundary_radius_m: 5000.0}
users: {count: 6}
services:
  eurllc:
    share: 0.0
    min_rate_bps: 2000000.0
    mobile: false
    alpha: 1.0
    barred_tiers: [leo]
    priority: 1.0
    rejection_penalty: 1.0
  ldhmc:
    share: 1.0
    min_rate_bps: 5000000.0
    mobile: true
    alpha: 1.0
    barred_tiers: []
    priority: 0.9
    rejection_penalty: 0.5
  fembb:
    share: 0.0
    min_rate_bps: 10000000.0
    mobile: false
    alpha: 1.0
    barred_tiers: []
    priority: 0.8
    rejection_penalty: 0.1
mobility: {model: gauss_markov, min_speed_mps: 28.0, max_speed_mps: 139.0, memory: 0.9,
  speed_spread_mps: 5.0, heading_spread_deg: 10.0}
channel:
  noise: {model: thermal, density_dbm_per_hz: -174.0, figure_db: 7.0}
  fading: rayleigh
  shadowing_correlation: 0.5
tiers:
  mbs:
    count: 4
    ring_radius_m: 1800.0
    height_m: 15.0
    radius_m: 1000.0
    carrier_hz: 2000000000.0
    bbu_hz: 360000.0
    bbus: 51
    power_w: 40.0
    antenna_gain_dbi: 15.0
    path_loss: {model: macro, shadowing_db: 8.0}
  lap:
    count: 1
    ring_radius_m: 0.0
    height_m: 1830.0
    radius_m: 2000.0
    carrier_hz: 2000000000.0
    bbu_hz: 360000.0
    bbus: 51
    power_w: 5.0
    antenna_gain_dbi: 5.0
    path_loss: {model: air_to_ground, environment: urban, shadowing_db: 0.0}
  hap:
    count: 1
    ring_radius_m: 0.0
    height_m: 20000.0
    radius_m: 3000.0
    carrier_hz: 2000000000.0
    bbu_hz: 360000.0
    bbus: 51
    power_w: 20.0
    antenna_gain_dbi: 23.0
    path_loss: {model: tr38811, environment: urban, line_of_sight: drawn, shadowing: true,
      scintillation: false, entry_db: 0.0}
  leo:
    count: 1
    ring_radius_m: 0.0
    height_m: 600000.0
    elevation_deg: 30.0
    radius_m: 5000.0
    carrier_hz: 2000000000.0
    bbu_hz: 360000.0
    bbus: 78
    power_w: 70.5
    antenna_gain_dbi: 30.0
    path_loss: {model: tr38811, environment: urban, line_of_sight: drawn, shadowing: true,
      scintillation: true, entry_db: 0.0}
reward: {rate_scale_bps: auto, radius_term: per_user, handoff_penalty: 0.87}
