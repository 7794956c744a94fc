"""The estimate for a steady problem, by linear elements on intervals, triangles or tetrahedra."""
