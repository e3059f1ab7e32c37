# What auto is for a bid from an exchange's earlier days.
defaults:
  - price_cnn
  - _self_

name: forecast_cnn
channels: [24, 24, 24, 24, 24]  # the dilations are 1, 2, 4 and so on
