"""Endless models with general times: those of M/G/1 type, and their duals, of GI/M/1 type.

`transforms` is the field of the generating functions, and `expansions` gives their coefficients in any arithmetic.
`runs` follows one clock from its start to its end. `rising` and `falling` join the runs into the equations of the two
types, whose common part is `balance`; `disc` finds roots that are not real. `steady` solves the equations of a
`problem`, `operators` and `formula` give measures their values, and `writing` sets a formula for a reader.
"""
