name: normal
scenarios: 25  # that the bid is fitted on
load_error: 0.03  # standard deviations, as shares of the forecast
output_error: 0.2
hour_correlation: 0.9
area_correlation: 0.7
cvar_weight: 0.0  # 0 is the mean profit, and 1 the CVaR alone
cvar_share: 0.2  # the CVaR is the mean over this share of the worst scenarios
validation_scenarios: 10  # they choose between offers and the schedule
test_scenarios: 25  # they give the reported profit
foresight_clearings: 60  # for each test scenario, where curves do not apply; 0: no foresight
