"""The error equation in conservation form, for fronts that are thinner than any mesh that could be afforded.

A misplaced shock is a lump of the conserved quantity, whose mass is the jump times the shift. A conservative scheme of
low order keeps that mass whether or not it resolves the layer, which elements of high order do not.
"""
