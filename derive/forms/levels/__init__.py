"""Closed forms for an endless chain whose levels become alike.

`rates` reads the chain into the field of `symbols`, and finds its stability condition. `generating` solves for the
generating functions, by the `zeros` of a determinant and the `boundary` conditions that they impose. `measures` and
`distribution` take their formulas from those, and `writing` sets them out as a paper would.
"""
