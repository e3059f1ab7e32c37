name: dc_ramping
susceptance: null  # as for market=dc
ramp_fraction: null  # as for market=ac_ramping
