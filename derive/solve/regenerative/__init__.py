"""Finitely many states with one general clock running at a time: `embedded` has the method."""
