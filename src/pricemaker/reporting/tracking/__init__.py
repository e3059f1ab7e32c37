"""Experiment tracking, to Weights & Biases or to a CSV file."""
