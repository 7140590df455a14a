# The 3gpp preset, but with all four tiers in one band, so that they interfere with each other.
extends: 3gpp

tiers:
  lap: {spectrum: mbs}
  hap: {spectrum: mbs}
  leo: {spectrum: mbs}
