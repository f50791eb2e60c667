"""Polynomials, rational functions, hypergeometric terms, and bounds on growth. Nothing here knows of chains."""
