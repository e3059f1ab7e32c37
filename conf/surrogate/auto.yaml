# ridge_net where every label costs a clearing and there is one scenario, and otherwise price_cnn.
# It has the keys of price_cnn, and is that network if one of them is changed.
defaults:
  - price_cnn
  - _self_

name: auto
