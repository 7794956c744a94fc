"""The domain of a problem: which columns are space, time and parameters, its shape, its boundary and its cells.

A *shape* is a DeepXDE geometry in space alone. The *unit box* is the image of a domain's bounding box on [0, 1] in
every column, and an array named `unit` holds points in those coordinates.
"""
