network: 3_lmbd  # a PGLib name, the path of a MATPOWER case, or a folder in the RTS-GMLC layout
storage_bus: 3  # a list for a fleet
line_rating_scale: 1.0
load_profile: null  # a file or a list; null is the RTS-96 winter weekday
load_column: null
day: null
days: 1
step_minutes: null
load_unit: null
load_scale: peak  # a load in MW gets the network's own peak; or a factor, where 1 takes it as it is
load_sheet: null
decimal: null
date_order: null
encoding: null
timezone: null  # of the market's days and of times without a UTC offset, such as Europe/Berlin
unit_profile: null  # a table of available MW, with a column for each unit that varies
fixed_units: []  # those of its units that cannot be curtailed
commitment: null  # null: all units run; relaxed: they may run from zero; or a table of 0 and 1
dc_lines: null  # null: on for a folder, off for a MATPOWER case
price_cap: null  # $/MWh
price_floor: null
