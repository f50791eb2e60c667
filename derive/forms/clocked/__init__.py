"""Closed forms at fixed sizes with general clocks, in the transforms and moments of their laws."""
