"""Closed forms of birth-death models for general sizes.

`line` finds the states that the chain visits; `weights` writes P(n)/P(first) piece by piece, as `terms`;
`sums` adds those up; `operators` and `passage` make the measures; `derivation` runs them all, case by case.
"""
