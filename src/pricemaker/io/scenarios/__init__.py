"""Tables of scenarios, and histories of forecasts and outcomes."""
