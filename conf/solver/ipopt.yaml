defaults:
  - casadi
  - _self_

name: ipopt
