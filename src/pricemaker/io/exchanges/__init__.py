"""Reads an exchange's published curves: JEPX's files, OMIE's files, or a plain table.

``files`` walks through folders and archives, and each format's module turns one file into arrays by
way of ``staircases``. ``reader`` is the entry point, which caches those arrays and picks an area.
``prices`` is the entry point for a history of prices without curves.
"""
