# @package _global_
# The size of the ensemble.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scheme.members: 2,4,8,16
      seed: 0,1,2
