# The paper's settings.
name: ranger
lr: 0.003
weight_decay: 0.01
betas: [0.95, 0.85]
flat_fraction: 0.75
