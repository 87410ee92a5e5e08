study: equivalence
notebook: equivalence
size: full
device: cpu
inputs: [2, 3, 4]
threshold: 0.1
epochs: 5
learning_rate: 0.001
weight_decay: 0.0
plateau_factor: 1.0
seed: 0
activations: [tanh, relu]
hidden: [5, 10, 35, 75, 125]
draws: 3
snr_db: [-20, -10, -1, 0, 1, 10, 20]
repeats: 3
samples: 250
M: 25
V: 7.0
terms: 5
epsilon: 1.0e-08
false_alarm_rate: 0.01
black_box_networks: 4
black_box_snr_db: [10, 20, 40]
black_box_inputs: 2
black_box_hidden: [10, 10]
black_box_samples: 1000
black_box_confidence: 0.95
