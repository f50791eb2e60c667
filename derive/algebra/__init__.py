"""Polynomials, factored rational functions, and bounds on growth. Nothing here knows of chains."""
