# The market clears reserve together with energy. See docs/reserves.md.
name: case
products: null  # those that the battery sells; null: all that it may
backing_hours: 1.0  # for which it holds the energy, or the room, to deliver them
shortfall_price: 1000.0  # $ for each MW and hour that a requirement lacks
zones: null  # of mpc.reserves, from 1; null: those of all units, and of the units at its bus
