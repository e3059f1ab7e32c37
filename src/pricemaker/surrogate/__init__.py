"""Networks that stand in for the follower: their shapes, training and embedding in Pyomo."""
