"""Bids for many scenarios. It lies below ``baselines``, and so cannot see their answers."""
