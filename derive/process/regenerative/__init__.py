"""Finitely many states, with general clocks of which one runs at a time."""
