name: adam
lr: 0.01
weight_decay: 0.0
betas: [0.9, 0.99]
flat_fraction: 0.3
