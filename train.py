"""Find a battery's best bids: python train.py case=73_ieee_rts"""

from pricemaker.app.cli import train

if __name__ == "__main__":
    train()
