"""Closed forms of a finite chain at fixed sizes: product forms, rational functions, schemes, series, transforms."""
