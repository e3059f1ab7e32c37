"""A backtest: the pipeline repeated day by day, and cleared on what really happened."""
