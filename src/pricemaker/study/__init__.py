"""The pipeline from settings to a result, and ``Study``, its Python interface."""
