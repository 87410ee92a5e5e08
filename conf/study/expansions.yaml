# @package _global_
# Sections III and IV of the paper: the expansions, their errors, and how they compare with other polynomials.
notebook: expansions

activation: [tanh, relu] # one name or a list
M: 25
V: 20.0
digits: 450 # null chooses them automatically
points: 601 # along each curve

# Every activation and method at one degree and domain.
compared_activations: [tanh, relu, sigmoid, softplus, gelu, silu, leaky_relu, abs, elu, selu, mish, softsign, gelu_tanh]
compared_M: 12
compared_V: 4.0

quick:
  M: 6
  V: 4.0
  digits: 65
  points: 81
  compared_activations: [tanh, relu]
  compared_M: 4
