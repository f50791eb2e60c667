"""A birth-death process whose range has no end."""
