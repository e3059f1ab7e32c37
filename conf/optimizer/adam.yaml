# This is torch.optim.AdamW, whose weight decay is decoupled from the gradient.
name: adam
lr: 0.01
weight_decay: 0.0
betas: [0.9, 0.99]
flat_fraction: 0.3
scheduler:
  _target_: null  # a torch scheduler, in place of the flat cosine
scheduler_interval: epoch
