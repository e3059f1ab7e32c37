"""Why a market does not clear: the limit at fault, and what would help."""
