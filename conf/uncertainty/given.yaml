name: given
scenarios: null  # null: all that are not held out
file: null  # scenario, step, weight, and load or units
test_file: null  # null: hold out some of the file's
cvar_weight: 0.0  # 0 is the mean profit, and 1 the CVaR alone
cvar_share: 0.2  # the CVaR is the mean over this share of the worst scenarios
validation_scenarios: 10  # they choose between offers and the schedule
test_scenarios: 25  # they give the reported profit
foresight_clearings: 60  # for each test scenario, where curves do not apply; 0: no foresight
