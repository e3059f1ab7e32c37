name: sgd
lr: 0.02
weight_decay: 0.0
betas: [0.9, 0.0]  # the first is the momentum
flat_fraction: 0.3
scheduler:
  _target_: null  # a torch scheduler, in place of the flat cosine
scheduler_interval: epoch
