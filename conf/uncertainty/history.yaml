name: history
scenarios: 25  # the latest days, which the bid is fitted on
file: null  # forecast and actual columns; null is a system folder's real-time series
test_days: auto  # later, or earlier than those that fit; auto is later if there are enough
blends: 75  # more scenarios for fitting offers, made of the same days' errors
cvar_weight: 0.0  # 0 is the mean profit, and 1 the CVaR alone
cvar_share: 0.2  # the CVaR is the mean over this share of the worst scenarios
validation_scenarios: 10  # they choose between offers and the schedule
test_scenarios: 25  # they give the reported profit
foresight_clearings: 60  # for each test scenario, where curves do not apply; 0: no foresight
