"""Closed forms where rates grow with the level: the stability condition, and the moments that balance fixes."""
