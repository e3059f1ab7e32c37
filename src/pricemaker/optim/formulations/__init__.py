"""Ways to state a problem for a solver: projections, piecewise gains and KKT conditions."""
