"""Terms, their eigenspaces, and points of the hypercube over them."""
