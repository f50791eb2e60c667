"""Reasoning on signs: `polynomials` shows that a sign is certain, and `points` finds where given signs occur."""
