"""Values of an endless chain whose levels become alike, by the matrix-geometric method."""
