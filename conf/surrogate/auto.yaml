# ridge_net where every label costs a clearing, unless a guide leads a bid for many scenarios.
# Otherwise price_cnn.
# It has the keys of price_cnn, and is that network if one of them is changed.
defaults:
  - price_cnn
  - _self_

name: auto
