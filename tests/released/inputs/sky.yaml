version: 1
extends: 3gpp
episode: {steps: 4, tti_s: 60}
area: {origin: {lat: 48.14, lon: 11.56}}
users: {count: 12}
services:
  fembb: {traffic: {model: calls, mean_call_s: 300, mean_idle_s: 120}, drop_penalty: 2}
tiers:
  mbs: {count: 1, bbus: 4}
  sbs: {like: mbs, count: 2, ring_radius_m: 1500, power_w: 1, spectrum: mbs}
  hap: {bbus: 6}
  leo: {count: 2, bbus: 12, reuse: 2, orbits: {model: elements, file: elements.csv}}
reward: {handoff_penalty: 0.2}
