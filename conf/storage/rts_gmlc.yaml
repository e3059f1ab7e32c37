# The battery of RTS-GMLC, whose round trip keeps 85 %.
defaults:
  - paper
  - _self_

energy_mwh: 150
power_mw: 50
charge_efficiency: 0.922
discharge_efficiency: 0.922
