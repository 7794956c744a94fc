"""Where a problem lives: the role of each column, the shape, and its parts."""
