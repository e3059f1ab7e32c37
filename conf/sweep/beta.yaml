# @package _global_
# How sharp Softplus is.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      surrogate.beta: 5,20,50,200
      seed: 0,1,2
