"""An event simulation. It shares the model's reader with the solvers, and nothing else.

`rules` reads what can happen in a state, `sampling` draws from the laws, `paths` follows the process in time, and
`estimates` turns independent runs into values with confidence intervals.
"""
