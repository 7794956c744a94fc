"""The benchmark suite: problems with references, the methods that are compared on them, and the command line."""
