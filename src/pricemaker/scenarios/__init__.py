"""Scenarios of the load and the units' output around their forecast, and risk measures on them."""
