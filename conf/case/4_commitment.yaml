defaults:
  - 3_lmbd
  - _self_

network: 4_commitment
storage_bus: 4
