"""Readers of scenario tables, and of histories of forecast and actual values."""
