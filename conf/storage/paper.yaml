# For a fleet, each value may be a list with an entry for each battery.
energy_mwh: 100
power_mw: 60
charge_mw: null  # null: power_mw
discharge_mw: null
charge_efficiency: 0.9
discharge_efficiency: 0.9
initial_soe: 0.5  # states of energy are fractions of energy_mwh
min_soe: 0.0
final_soe: free  # free, cyclic or a fraction
self_discharge_per_hour: 0.0
wear_cost_per_mwh: 0.0
max_cycles_per_day: null
max_soe: 1.0
initial_mwh: null  # in place of initial_soe
initial_from: null  # or the folder of the run before, whose last state is taken
final_value_per_mwh: 0.0  # of the energy that is left; it steers the bid, and is not profit
purchase_fee_per_mwh: 0.0
sale_fee_per_mwh: 0.0
limits: null  # a table of tighter limits by time or step
