"""Systems in the folder layout of RTS-GMLC: equipment in ``SourceData``, and a year of series."""
