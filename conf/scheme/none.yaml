# @package _global_
# Baselines alone. The best of them is the answer, and torch is never loaded.
scheme: null
