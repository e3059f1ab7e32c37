"""A battery owner's schedules and offers, for one scenario or many.

It lies below ``baselines``, and so cannot see their answers.
"""
