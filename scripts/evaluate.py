"""Check and price a schedule: python scripts/evaluate.py schedule=FILE [overrides]"""

from pricemaker.app.cli import evaluate

if __name__ == "__main__":
    evaluate()
