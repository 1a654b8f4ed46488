"""The three parts of every model: a design, its statistics, and its rows."""
