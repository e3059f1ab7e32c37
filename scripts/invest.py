"""Choose a battery's power, duration and bus: python scripts/invest.py [overrides]"""

from pricemaker.app.cli import invest

if __name__ == "__main__":
    invest()
