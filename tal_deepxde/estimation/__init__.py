"""The error of a solution, estimated without a reference: its residual, carried along the linearised equation.

Everything here is in the unit box, with each output divided by its size. It is a check, and never a target of training.
"""
