study: range_deep
notebook: range_bounding
size: full
device: cpu
seed: 0
activation: tanh
inputs: 3
hidden: [5, 10, 25, 50]
layers: [3, 4, 5, 6, 7]
draws: 3
widths: [0.01, 0.1, 0.5, 1.0, 1.5, 2.0]
samples: 100
methods: [taylor, amite, chebyshev, auto, auto_bisected]
expansions:
- {up_to_hidden: 10, M: 6, digits: 65}
- {up_to_hidden: 25, M: 12, digits: 130}
- {up_to_hidden: 50, M: 25, digits: 260}
M: null
digits: null
order: 4
safety_factor: 1.2
fuzz_samples: 200
rtol: 0.01
