"""An endless model with general times, of M/G/1 or GI/M/1 type."""
