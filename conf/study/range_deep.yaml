# @package _global_
# Section VI of the paper: proved output ranges of deep tanh networks.
notebook: range_bounding
seed: 0

# 4 widths of network x 5 depths x 3 draws = 60 networks, each on 6 boxes [-W/2, W/2]^inputs.
activation: tanh
inputs: 3
hidden: [5, 10, 25, 50]
layers: [3, 4, 5, 6, 7] # with the output layer, as the paper counts
draws: 3
widths: [0.01, 0.1, 0.5, 1.0, 1.5, 2.0]
samples: 100 # random inputs behind the sampled range

methods: [taylor, amite, chebyshev, auto, auto_bisected]

# The paper's M for each width of network, with either kernel. M and digits, if set, replace it everywhere.
expansions:
  - { up_to_hidden: 10, M: 6, digits: 65 }
  - { up_to_hidden: 25, M: 12, digits: 130 }
  - { up_to_hidden: 50, M: 25, digits: 260 }
M: null
digits: null
order: 4 # of the Taylor models in the inputs, for taylor, amite and chebyshev
safety_factor: 1.2
fuzz_samples: 200
rtol: 0.01 # where auto_bisected stops

quick:
  hidden: [5, 10]
  layers: [3, 4]
  draws: 1
  widths: [0.1, 2.0]
