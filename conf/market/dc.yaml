name: dc
susceptance: pglib  # x / (r² + x²); or matpower, 1 / (x · tap)
