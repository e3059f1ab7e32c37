"""How a Pyomo model gets solved. No other package knows a solver's conventions."""
