study: expansions
notebook: expansions
size: full
device: cpu
activation: [tanh, relu]
M: 25
V: 20.0
digits: 450
points: 601
compared_activations: [tanh, relu, sigmoid, softplus, gelu, silu, leaky_relu, abs,
  elu, selu, mish, softsign, gelu_tanh]
compared_M: 12
compared_V: 4.0
