"""Ways to query a matrix, behind one protocol."""
