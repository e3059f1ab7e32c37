"""Bids for price-making storage, by neural surrogates of the market."""
