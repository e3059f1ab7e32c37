"""Time series from tables: the load, units' available output, and a given commitment."""
