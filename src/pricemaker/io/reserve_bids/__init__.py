"""Reads the accepted bids of reserve auctions: regelleistung.net's lists, or a plain table.

``columns`` finds a table's columns and checks their units, ``blocks`` tells which auction a row is
of, and ``reader`` joins the files. ``award`` reads what the battery itself has won.
"""
