"""Closed forms for general sizes of a level with resets, or with a few phases that can be ordered.

`moves` reads the model. `cycles` cuts its course at the returns to one state, after which the phases come in an order,
and `occupation` gives each phase a recurrence of first order, which `strands` solves with the products and sums of
`birth_death`. `measures` gives the operators, and `derivation` runs all this for each case and has it checked.
`proof` puts the weights into the general balance equations. For one variable with long jumps, `batches` has the closed
forms without an end, and `skip_free` the recurrence with one.
"""
