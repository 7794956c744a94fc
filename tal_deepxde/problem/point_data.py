"""The columns of the point data: an array with a row for each collocation point, which a term reads beside it.

DeepXDE freezes a condition's targets into the traced training step, so moving its points would train on wrong values.
Here targets and normals are inputs of the step.
"""

from ..geometry.domain import MAX_DIMENSIONS

TARGET = 0  # the value that a condition prescribes at the point
SOFTNESS = TARGET  # The equation has no target, and keeps the width over which its switches are smoothed there.
WEIGHT = 1  # the share of the point's squared residual in its term's loss
VOLUME = 2  # the share of the domain that the point stands for in an integral
NORMAL = slice(3, 3 + MAX_DIMENSIONS)  # the outward unit normal, on the boundary
AUXILIARY = NORMAL.stop  # the first of the user's auxiliary variables. They and their derivatives fill the rest.
