"""Verdicts on what papers print, and verification of our own routes (`verify`).

`reader` turns a file into `claims`, and `referee` has each judged: by `formulas`, by `printed` or by `optima`.
One in LaTeX is first read by `latex`. A formula is evaluated at fixed sizes in `evaluation`, and argued for all
sizes in `proofs`.
"""
