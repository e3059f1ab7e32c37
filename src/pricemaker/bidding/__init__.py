"""A battery owner's schedules and offers, for one scenario or many.

A schedule is in MW, of shape (batteries, steps), and is positive when charging, as in (1.6). This
package does not import ``baselines``, so no bid can depend on their results.
"""
