defaults:
  - 3_lmbd
  - _self_

network: 73_ieee_rts
storage_bus: 101
line_rating_scale: 0.85
