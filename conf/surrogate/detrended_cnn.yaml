# The paper's network, which here learns what a least-squares plane leaves of the revenue.
defaults:
  - paper_cnn
  - _self_

detrend: true
