# @package _global_
# The settings of the first author's public notebooks, which give the published figure.
inputs: [2, 3, 4]
threshold: 0.1
epochs: 5
learning_rate: 1.0e-3
weight_decay: 0.0
plateau_factor: 1.0
