"""The methods that the scheme is compared with. Each proposes a schedule; the market prices it."""
