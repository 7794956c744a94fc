"""The columns of `point_data`, the array that travels beside the points with one row for each."""

TARGET = 0  # the value that a condition prescribes there
SOFTNESS = TARGET  # The equation has no target. It keeps the stage's softness there.
WEIGHT = 1  # the share of the point's squared error in its term's loss
VOLUME = 2  # the share of the domain that the point stands for, in integrals
NORMAL = slice(3, 6)  # the outward normal, on a side
AUXILIARY = 6  # the first of the user's auxiliary variables. They and their derivatives fill the remaining columns.
