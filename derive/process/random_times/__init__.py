"""Random times, for the kinds of process that are not finite Markov chains."""
