"""Closed forms of birth-death models for general sizes.

`rates` reads a model as a birth rate and a death rate. `products` multiplies their ratios up, piece by piece, and
`sums` adds those products up; `convergence` judges the sums without an end. `stationary` and `passage` give the
operators, and `measures` the arithmetic on them. `derivation` runs all this once for each case, in a `context` that
keeps what has been taken for granted, and `check` holds the result against the numeric solver.
"""
