defaults:
  - casadi
  - _self_

name: pounce
plugin: pyomo_pounce
