rules: adaptive  # or paper, or trust_region for any network where labels cost clearings
samples: 640  # an iteration, when curves label them
market_samples: 60  # an iteration, when each costs a clearing; null: the same as samples
members: 4
epochs: 40
batch_size: 32
validation_fraction: 0.2
epsilon: 0.1
gamma: 5
patience: 3
max_iterations: null
max_clearings: 2000
max_minutes: null
local_search: 0.2  # share of the budget, when samples cost clearings
guided: true  # use derivatives, smoothing and commitments, where the market gives them
