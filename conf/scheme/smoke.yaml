defaults:
  - fast
  - _self_

samples: 200
market_samples: 12
members: 2
epochs: 10
max_iterations: 2
max_clearings: 90
