network: 3_lmbd  # a PGLib name, or the path of a MATPOWER case
storage_bus: 3  # a list for a fleet
line_rating_scale: 1.0
load_profile: null  # a file or a list; null is the RTS-96 winter weekday
load_column: null
day: null
days: 1
step_minutes: null
load_unit: null
load_sheet: null
decimal: null
date_order: null
encoding: null
