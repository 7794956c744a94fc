"""Moving meshes on the unit box, whose nodes gather where a monitor function is large. NumPy and SciPy only.

A mesh is a map x(ξ, t) from a uniform computational coordinate ξ to the physical coordinate x.
"""
