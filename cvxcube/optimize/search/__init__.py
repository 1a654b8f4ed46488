"""What both routes share: parametrisations, starts and the line search."""
