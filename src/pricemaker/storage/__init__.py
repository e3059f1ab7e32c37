"""The leader: batteries, their constraints and their profit."""
