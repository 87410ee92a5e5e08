defaults:
  - _self_
  - study: expansions
  - override hydra/launcher: joblib
  - override hydra/hydra_logging: none

size: full # or quick, which takes the values under the study's `quick` key
device: cpu # or cuda
shards: 1 # how many jobs the study's runs are split into
output: "" # if empty, results/<study> for one run, sweeps/<study> for a sweep

hydra:
  run:
    dir: ${output}
  sweep:
    dir: ${output}
