# @package _global_
# How fast the box shrinks.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scheme.gamma: 1,2,5,10
      seed: 0,1,2
