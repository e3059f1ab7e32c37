"""Followers: markets that clear a schedule and return the prices at the batteries."""
