# @package _global_
# The settings in the paper's text. It gives no epoch count or rule for its adaptive rate; ours multiplies the
# rate by plateau_factor after each epoch whose loss is not the lowest so far.
inputs: [1, 2, 3]
threshold: 0.01
epochs: 5
learning_rate: 1.0e-3
weight_decay: 0.01
plateau_factor: 0.2
