"""Reasoning on signs.

`expressions` finds the signs that an expression can have in a region. For polynomials in positive variables,
`polynomials` shows that a sign is certain, and `points` finds where given signs occur.
"""
