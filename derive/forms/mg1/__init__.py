"""Endless models with general times: those of M/G/1 type, and their duals, of GI/M/1 type.

`transforms` is the field of the generating functions, and `expansions` gives their coefficients in any arithmetic.
`runs` follows one clock from its start to its end. `rising` and `falling` join the runs into the equations of the two
types, whose common part is `balance`. `steady` solves those, `measures` gives the operators their values, and
`presentation` writes a formula for a reader.
"""
