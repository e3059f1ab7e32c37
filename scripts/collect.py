"""Collect a sweep into a table and a plot: python scripts/collect.py FOLDER"""

from pricemaker.app.tools import collect

if __name__ == "__main__":
    collect()
