name: offers
segments: 10  # the most for each side of a step
excess_cost_per_mwh: null  # on an exchange, to trade back what is not delivered; null: the day's price range
