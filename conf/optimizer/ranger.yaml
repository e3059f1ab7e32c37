# The paper's settings.
name: ranger
lr: 0.003
weight_decay: 0.01
betas: [0.95, 0.85]
flat_fraction: 0.75
scheduler:
  _target_: null  # a torch scheduler, in place of the flat cosine
scheduler_interval: epoch
