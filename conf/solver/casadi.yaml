name: casadi_ipopt
executable: null
plugin: null
options: {}
meta_models: false  # true: write each network out as Pyomo expressions for this solver
