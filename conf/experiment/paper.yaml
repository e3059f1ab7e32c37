# @package _global_
# The paper's network, optimiser, rules and sizes.
defaults:
  - override /surrogate: paper_cnn
  - override /optimizer: ranger
  - override /scheme: paper
