rules: adaptive  # or paper
samples: 640  # an iteration, when curves label them
market_samples: 60  # the same under the paper's rules, when each costs a clearing; null: samples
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
local_search: 0.2  # accepted for earlier programs; no search uses it
guided: true  # use derivatives, smoothing and commitments, where the market gives them
