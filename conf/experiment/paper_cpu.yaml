# @package _global_
# The paper's network, optimiser and rules, within about 20 minutes on two cores.
# So short a training needs the trend taken out of the revenue; surrogate=paper_cnn leaves it in.
defaults:
  - override /surrogate: detrended_cnn
  - override /optimizer: ranger
  - override /scheme: paper

scheme:
  members: 8
  epochs: 16
  max_iterations: 5
