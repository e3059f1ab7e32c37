name: unit_commitment
pricing: ac  # the dispatch that sets prices once the commitment is fixed: ac or dc
susceptance: null  # as for market=dc
min_up_hours: null  # a number, or one for each unit; null: a folder's own, else 3
min_down_hours: null  # null: a folder's own, else 2
ramps: true  # honour the units' ramp rates, where the data has them
reserve_fraction: 0.03  # committed capacity beyond the load, which covers AC losses
mip_gap: null  # null: 1e-3 for a folder, else 1e-4
max_minutes: 5  # for each MILP
