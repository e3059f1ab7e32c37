name: unit_commitment
pricing: ac  # the dispatch that sets prices once the commitment is fixed: ac or dc
min_up_hours: 3  # or a list with an entry for each unit in service
min_down_hours: 2
reserve_fraction: 0.03  # committed capacity beyond the load, which covers AC losses
mip_gap: 1.0e-4
