"""Formulas in time: sums of exponentials, at fixed sizes and for all sizes."""
