"""Security-constrained unit commitment (SCUC), and the dispatch that prices it."""
