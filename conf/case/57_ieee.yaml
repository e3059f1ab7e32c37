defaults:
  - 3_lmbd
  - _self_

network: 57_ieee
storage_bus: 1
