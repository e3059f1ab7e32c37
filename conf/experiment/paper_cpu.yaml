# @package _global_
# The paper's network, optimiser and rules, at sizes that two cores can afford.
defaults:
  - override /surrogate: paper_cnn
  - override /optimizer: ranger
  - override /scheme: paper

scheme:
  samples: 40000
  members: 4
  epochs: 20
  max_iterations: 6
