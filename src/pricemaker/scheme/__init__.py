"""The paper's Algorithm 1 and its variants, for any bilevel problem.

The loop samples decisions, labels them, trains networks, optimises on each, verifies the optima and
moves the search box. Nothing in this package knows about power systems.
"""
