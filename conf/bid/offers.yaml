name: offers
segments: 10  # the most for each side of a step
