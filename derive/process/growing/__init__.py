"""Endless chains with phases whose rates change with the level."""
