"""Bid day by day on a history: python scripts/backtest.py [overrides] backtest.days=N"""

from pricemaker.app.cli import backtest

if __name__ == "__main__":
    backtest()
