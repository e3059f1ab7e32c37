"""What tomorrow may bring: the load and the units' output, in place of their forecast."""
