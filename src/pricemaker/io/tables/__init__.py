"""Reads and writes users' tables. Only this package knows encodings, separators and spellings.

A file becomes rows (``text``, ``workbook``), rows become named columns (``layout``), and columns
become values (``numbers``) and an order in time (``time_columns``, ``timeline``). ``alignment``
matches the rows to the steps of a study. ``reading`` is the entry point, and ``writing`` makes CSV.
"""
