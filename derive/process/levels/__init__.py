"""An endless chain with phases, batches or disasters, whose levels become alike."""
