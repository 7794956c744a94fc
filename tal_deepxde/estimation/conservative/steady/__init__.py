"""The conservative scheme for a steady problem: linear elements on triangles or tetrahedra."""
