"""Batteries, the leader of the bilevel problem: their ratings, constraints, offers and profit."""
