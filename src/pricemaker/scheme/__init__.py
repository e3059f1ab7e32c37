"""Algorithm 1: sample, label, train, optimise, verify, shrink. It knows no power systems."""
