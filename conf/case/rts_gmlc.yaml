# The RTS-GMLC system of DOE/NREL/ALLIANCE, with its wind, sun and battery. Any day of 2020.
defaults:
  - 3_lmbd
  - _self_
  - override /storage@_global_.storage: rts_gmlc

network: rts_gmlc
storage_bus: 313
day: "2020-07-12"
commitment: relaxed
price_cap: 1000
price_floor: -150
