version: 1
extends: small
mobility: {model: trace, file: trace.csv}
tiers:
  mbs: {path_loss: {model: my_study_loss, shadowing_db: 6}}
