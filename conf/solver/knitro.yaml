defaults:
  - casadi
  - _self_

name: knitroampl
