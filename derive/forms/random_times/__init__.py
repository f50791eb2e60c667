"""Closed forms for the laws of `passage`, `stay` and `wait`."""
