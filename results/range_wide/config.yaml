study: range_wide
notebook: range_bounding
size: full
device: cpu
seed: 0
activation: relu
inputs: 3
hidden: [12000]
layers: [2]
draws: 4
widths: [0.01, 0.02, 0.03, 0.04, 0.05, 0.1, 0.5, 1.0, 2.0]
samples: 100
methods: [amite, chebyshev, auto, auto_bisected]
expansions:
- {up_to_hidden: 12000, M: 6, digits: 65}
M: null
digits: null
order: 4
safety_factor: 1.2
fuzz_samples: 200
rtol: 0.01
