"""The vector of unknowns of the discrete error equation, and the matrices that evaluate its fields."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ...jets import Derivative
from ..equation import ErrorEquation
from .material_cells import MaterialCells
from .space import Points, Space


class Unknowns:
    """The coefficients of each field in turn, and then those of σ for each field that diffuses.

    On the boundary, σ is what the true normal derivative exceeds that within the cell by. A condition on the slope sets
    it, and any other leaves it free. So no condition needs to be built into the weak form.

    Each matrix that a method returns is (points, size).

    Attributes:
        diffusing: The fields of which the equation takes a second derivative in space.
        evolving: Those of which it takes a derivative in time.
        materials: Those of the cells, if there are several.
    """

    def __init__(self, equation: ErrorEquation, space: Space) -> None:
        self.equation = equation
        self.space = space
        parts = [(entry.field, *equation.split(entry.derivative)) for entry in equation.entries]
        self.diffusing = sorted({field for field, in_space, _ in parts if len(in_space) == 2})
        self.evolving = sorted({field for field, _, in_time in parts if in_time})
        materials = equation.problem.materials
        self.materials = None if materials is None else MaterialCells(equation, space, materials)
        self._first_defect = equation.width * space.count
        self.size = self._first_defect + len(self.diffusing) * len(space.boundary_dofs)

    def of_field(self, field: int) -> slice:
        return slice(field * self.space.count, (field + 1) * self.space.count)

    def defects_of(self, field: int) -> slice:
        """The part that holds a diffusing field's σ."""
        count = len(self.space.boundary_dofs)
        start = self._first_defect + self.diffusing.index(field) * count
        return slice(start, start + count)

    @property
    def defects(self) -> slice:
        return slice(self._first_defect, self.size)

    def placed(self, matrix: sparse.csr_array, part: slice) -> sparse.csr_array:
        """A matrix on a part of the unknowns, as one on all of them."""
        return sparse.csr_array((matrix.data, matrix.indices + part.start, matrix.indptr), (matrix.shape[0], self.size))

    def at(self, points: Points, field: int, derivative: Derivative) -> sparse.csr_array:
        """A derivative in space of a field. On the boundary, a slope includes σ."""
        matrix = self.placed(self.space.derivative(points, derivative), self.of_field(field))
        if len(derivative) != 1 or field not in self.diffusing or not points.normals.any():
            return matrix
        along_the_normal = sparse.diags_array(points.normals[:, derivative[0]]) @ self.space.trace(points)
        return matrix + self.placed(along_the_normal.tocsr(), self.defects_of(field))

    def in_weak_form(self, field: int, derivative: Derivative) -> sparse.csr_array:
        """The same at the space's Gauss points, where a second derivative is integrated by parts."""
        if len(derivative) < 2:
            return self.at(self.space.interior, field, derivative)
        outer_axis, *slope = derivative
        inside, on_the_boundary = self.weak_derivatives[outer_axis]
        slopes = [self.at(points, field, tuple(slope)) for points in (self.space.interior, self.space.boundary)]
        return inside @ slopes[0] + on_the_boundary @ slopes[1]

    @cached_property
    def weak_derivatives(self) -> list[tuple[sparse.csr_array, sparse.csr_array]]:
        """`Space.weak_derivative` along each axis."""
        return [self.space.weak_derivative(axis) for axis in range(self.space.dim)]

    @cached_property
    def stabilization(self) -> sparse.csr_array:
        """The jumps of the slopes of each field that does not diffuse, such as a pressure.

        With equal degrees for all fields, the equation leaves such a field free to oscillate from cell to cell. The
        continuous interior penalty on these jumps prevents that (Burman and Hansbo, 2006).
        """
        fields = np.setdiff1d(np.arange(self.equation.width), self.diffusing).tolist()
        blocks = [self.placed(self.space.slope_jumps, self.of_field(field)) for field in fields]
        return sparse.vstack([sparse.csr_array((0, self.size)), *blocks], "csr")
