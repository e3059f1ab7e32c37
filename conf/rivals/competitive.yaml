# Other storage that replans around the bid, for the least cost. See docs/investment.md.
name: competitive
reserve_share: null  # of its power, which it sells in each auction of reserves=auction
power_mw: null  # the total, without the study's battery; it must be set
energy_mwh: null
owners: 1  # who share it equally
storage_bus: null  # on a grid: a bus or a list; null: the battery's
# null: as the battery
charge_efficiency: null
discharge_efficiency: null
initial_soe: null
final_soe: null
