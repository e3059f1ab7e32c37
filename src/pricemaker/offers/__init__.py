"""Price–quantity offers: what they are, their rules, and their files."""
