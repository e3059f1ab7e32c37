# Your own optimiser. Add its arguments with a plus: +optimizer.algorithm.lr=0.003
name: custom
algorithm:
  _target_: null  # such as torch.optim.NAdam
flat_fraction: 0.3
scheduler:
  _target_: null  # a torch scheduler, in place of the flat cosine
scheduler_interval: epoch
