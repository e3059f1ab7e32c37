name: ac_ramping
ramp_fraction: null  # of Pmax an hour; null: the case file's rates, or 0.2 if it has none
