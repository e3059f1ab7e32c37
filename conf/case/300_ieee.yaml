defaults:
  - 3_lmbd
  - _self_

network: 300_ieee
storage_bus: 1
