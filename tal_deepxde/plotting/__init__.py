"""Figures of a model, and files of it for ParaView.

`plots.plot` assembles a figure from groups of panels: one for the kind of domain (`solution_panels`), and one each for
a fit (`fit_panels`) and a family (`family_panels`). `drawing` and `shapes` hold single panels, which the benchmark
suite uses too.
"""
