"""Readers of users' files, which fill the data of ``grid``, ``storage`` and ``scenarios``.

``tables.writing`` also writes CSV.
"""
