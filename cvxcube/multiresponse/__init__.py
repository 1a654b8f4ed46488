"""`AffinePLS`: several responses fitted together, with a matrix of weights for each term."""
