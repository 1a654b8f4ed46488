"""From a formula to its terms, and from those to a design that is never formed whole."""
