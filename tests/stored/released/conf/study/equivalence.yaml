# @package _global_
# Section V of the paper: does a network under test, measured through noise, match its design?
defaults:
  - /protocol: authors
  - _self_

notebook: equivalence
seed: 0

# 2 activations x 3 input counts (from the protocol) x 5 widths x 3 draws x 7 noise levels x 3 repeats = 1890 runs.
activations: [tanh, relu]
hidden: [5, 10, 35, 75, 125]
draws: 3
snr_db: [-20, -10, -1, 0, 1, 10, 20]
repeats: 3
samples: 250

# The paper's test compares the first `terms` terms of the expansion (M, V).
M: 25
V: 7.0
terms: 5
epsilon: 1.0e-8

# The residual test, which is the default of check_equivalence.
false_alarm_rate: 0.01

# Black-box range: this many networks at each noise level.
black_box_networks: 4
black_box_snr_db: [10, 20, 40]
black_box_inputs: 2
black_box_hidden: [10, 10]
black_box_samples: 1000
black_box_confidence: 0.95

quick:
  hidden: [5, 10]
  draws: 1
  snr_db: [-10, 20]
  repeats: 2
  samples: 40
  black_box_networks: 1
  black_box_snr_db: [20]
  black_box_samples: 200
