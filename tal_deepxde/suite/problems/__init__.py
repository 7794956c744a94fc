"""The benchmark problems, and how a solution of one is scored."""
