"""A claim at fixed sizes.

`systems` and `closed_forms` give measures their values in any arithmetic. `trial` evaluates a claim at points of the
parameters, and `decision` for all of them at once, on the `cells` into which its questions cut them.
"""
