"""Readers of users' files. They fill the plain data of ``grid``, ``storage`` and ``scenarios``."""
