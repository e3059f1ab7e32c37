"""Reads time series from tables: the load, the units' available output and a fixed commitment."""
