"""Collect a sweep into a table and a plot: python scripts/collect.py FOLDER"""

from pricemaker.app.cli import collect

if __name__ == "__main__":
    collect()
