"""Recursive schemes with the sizes as symbols, for a level that moves by one at a time."""
