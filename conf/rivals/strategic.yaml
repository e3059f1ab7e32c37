# Other owners, who each bid as the battery does. See docs/investment.md.
name: strategic
power_mw: null  # the total, without the study's battery; it must be set
energy_mwh: null
owners: 1  # who share it equally
storage_bus: null  # on a grid: a bus or a list; null: the battery's
# null: as the battery
charge_efficiency: null
discharge_efficiency: null
initial_soe: null
final_soe: null
