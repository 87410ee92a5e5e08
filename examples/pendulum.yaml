# Does the example controller bring its pendulum upright?  amite reach examples/pendulum.yaml
controller: controller.onnx
inputs: [angle, rate]          # rad from upright, and rad/s
controls:
  torque: clip(y0, -2, 2)      # the motor gives at most 2 N·m
derivatives:
  angle: rate
  rate: (1.5*sin(angle) - 0.05*rate + torque) / inertia
parameters:
  inertia: [0.24, 0.26]        # kg·m², known only this well
initial:
  angle: [0.4, 0.6]
  rate: [-0.2, 0.2]
period: 0.1
steps: 30
require:
- inside: {angle: [-0.2, 0.7]}
  during: [0, 3]
- inside: {angle: [-0.03, 0.03], rate: [-0.05, 0.05]}
  during: [2.5, 3]
