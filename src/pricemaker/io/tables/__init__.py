"""Users' tables, in and out: the one place that knows encodings, separators and spellings.

A file becomes rows (``text``, ``workbook``), rows become named columns (``layout``), and columns
become values (``numbers``) and an order in time (``time_columns``, ``timeline``). Their rows meet
the steps of a study in ``alignment``.
"""
