"""Reads systems in RTS-GMLC's folder layout: equipment in ``SourceData``, and its time series."""
