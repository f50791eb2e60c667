"""Certified values of endless chains from a cut-off, with a proved bound on what lies beyond it."""
