"""The scheme applied to storage. It lies below ``baselines``, and so cannot see their answers."""
