"""Guides: searches that use a follower's derivatives before any network is trained."""
