"""Problems with several materials, written as their authors would: the coefficient jumps inside `pde`."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import skfem
from scipy import interpolate, linalg
from skfem.helpers import dot, grad

from .framework import xp
from .hard_to_judge import PI, Case, J, at, geometry, icbc, in_time, on, posed, square, zero


@dataclass(frozen=True)
class Crossing:
    """The flux −∫ k·∂u/∂n through a curve, by the midpoint rule, and its true value.

    Attributes:
        points: Just beside an interface, on one side of it.
        conductances: For each point, k times the normal times its length of the curve, (points, columns).
    """

    points: np.ndarray
    conductances: np.ndarray
    exact: float

    def error(self, model):
        slopes = model.predict(self.points, operator=lambda x, u: J(u, x, i=0))
        return -np.sum(slopes * self.conductances) / self.exact - 1


@dataclass(frozen=True)
class MaterialCase(Case):
    crossings: tuple[Crossing, ...] = ()


def chosen(test, if_true, otherwise):
    """`where` for numbers or tensors, in the float type of DeepXDE's default."""
    ones = xp.cast(test, xp.constant(1.0).dtype)
    return ones * if_true + (1 - ones) * otherwise


def conduction(k, u, x):
    return J(k * J(u, x, j=0), x, j=0) + J(k * J(u, x, j=1), x, j=1)


def across(axis, level, ends, k, exact):
    """The crossing of a line on which one coordinate is fixed. Its points crowd at the ends, where slopes are large."""
    shares = np.linspace(0, 1, 2001)
    edges = ends[0] + (ends[1] - ends[0]) * shares**4 / (shares**4 + (1 - shares) ** 4)
    points = np.full((len(edges) - 1, 2), float(level))
    points[:, 1 - axis] = (edges[1:] + edges[:-1]) / 2
    return Crossing(points, np.outer(k(*points.T) * np.diff(edges), np.eye(2)[axis]), exact)


def graded(breaks, count):
    """Nodes that crowd towards each of the breaks."""
    shares = np.linspace(0, 1, count + 1)
    shares = shares**4 / (shares**4 + (1 - shares) ** 4)
    return np.unique([low + (high - low) * shares for low, high in zip(breaks, breaks[1:], strict=False)])


def by_elements(x_nodes, y_nodes, k, solve):
    """A solution in bilinear elements. `solve(basis, stiffness)` adds the conditions, and gives the nodal values."""
    basis = skfem.Basis(skfem.MeshQuad.init_tensor(x_nodes, y_nodes), skfem.ElementQuad1())
    stiffness = skfem.BilinearForm(lambda u, v, w: k(*w.x) * dot(grad(u), grad(v))).assemble(basis)
    values = solve(basis, stiffness)[np.lexsort(basis.doflocs[::-1])].reshape(len(x_nodes), -1)
    return interpolate.RegularGridInterpolator((x_nodes, y_nodes), values, bounds_error=False, fill_value=None)


def inclusion(contrast):
    b = (1 - contrast) / (1 + contrast)

    def exact(x):
        return x[:, :1] * (1 + b / np.maximum(4 * np.sum(x**2, axis=1, keepdims=True), 1))

    def pde(x, u):
        ones = 1 + 0 * u
        return conduction(xp.where(xp.sqrt(x[:, :1] ** 2 + x[:, 1:] ** 2) < 0.5, contrast * ones, ones), u, x)

    angles = PI * ((np.arange(500) + 0.5) / 500 - 0.5)
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    crossings = tuple(
        Crossing(radius * normals, k * normals * 0.5 * PI / 500, -contrast * (1 + b))
        for radius, k in [(0.49999, contrast), (0.50001, 1)]
    )
    plate = geometry.Rectangle([-1, -1], [1, 1])
    data = posed(plate, pde, [icbc.DirichletBC(plate, exact, on)])
    return MaterialCase(data, exact, None, {"tolerance": 1e-3}, crossings=crossings)


def layered_wall():
    """The reference is finite volumes in space, and exact in time."""
    faces = [0, 0.1, 0.15, 0.165]
    conductivities = [0.7, 0.03, 0.5]
    capacities = [1.4e6, 4e4, 1e6]
    day = 86400

    def by_layer(x, values):
        return chosen(x < faces[1], values[0], chosen(x < faces[2], values[1], values[2]))

    def pde(x, temperature):
        flux = by_layer(x[:, :1], conductivities) * J(temperature, x, j=0)
        return by_layer(x[:, :1], capacities) * J(temperature, x, j=1) - J(flux, x, j=0)

    edges = np.unique([np.linspace(low, high, 301) for low, high in zip(faces, faces[1:], strict=False)])
    centres = (edges[1:] + edges[:-1]) / 2
    halves = np.diff(edges) / 2 / np.repeat(conductivities, 300)
    links = 1 / (np.r_[1 / 25, halves] + np.r_[halves, 1 / 8])
    stiffness = np.diag(links[1:] + links[:-1]) - np.diag(links[1:-1], 1) - np.diag(links[1:-1], -1)
    masses = np.diff(edges) * np.repeat(capacities, 300)
    steady = np.linalg.solve(stiffness, np.r_[-10 * links[0], np.zeros(898), 20 * links[-1]])
    rates, modes = linalg.eigh(stiffness, np.diag(masses))

    def profile(t):
        return steady + modes @ (np.exp(-rates * t) * (modes.T @ (masses * (20 - steady))))

    def exact(x):
        values = np.zeros((len(x), 1))
        for t in np.unique(x[:, 1]):
            values[x[:, 1] == t, 0] = np.interp(x[x[:, 1] == t, 0], centres, profile(t))
        return values

    fluxes = -links[1:-1] * np.diff(profile(day))
    crossings = tuple(
        Crossing(
            np.array([[faces[face] + (2 * side - 1) * 1e-6, day]]),
            np.array([[conductivities[face - 1 + side], 0]]),
            fluxes[300 * face - 1],
        )
        for face in (1, 2)
        for side in (0, 1)
    )
    wall = in_time(geometry.Interval(0, 0.165), day)
    conditions = [
        icbc.IC(wall, lambda x: 20, on),
        icbc.RobinBC(wall, lambda x, temperature: 25 / 0.7 * (-10 - temperature), at(0, 0)),
        icbc.RobinBC(wall, lambda x, temperature: 8 / 0.5 * (20 - temperature), at(0, 0.165)),
    ]
    return MaterialCase(posed(wall, pde, conditions), exact, None, {"tolerance": 1e-3}, crossings=crossings)


@cache
def _chip_solution():
    def solve(basis, stiffness):
        below = basis.boundary(lambda x: x[1] == 0)
        cooling = skfem.BilinearForm(lambda u, v, _: 1e4 * u * v).assemble(below)
        heating = skfem.LinearForm(lambda v, w: 1e9 * (_chip_k(*w.x) == 150) * v).assemble(basis)
        return 300 + skfem.solve(stiffness + cooling, heating)

    return by_elements(graded([0, 8e-3, 12e-3, 20e-3], 100), graded([0, 3.9e-3, 4e-3, 5e-3], 80), _chip_k, solve)


def _chip_k(x, y):
    return np.where((abs(x - 10e-3) < 2e-3) & (y > 3.9e-3), np.where(y > 4e-3, 150, 5), 400)


def chip():
    def pde(x, temperature):
        under_the_die = (x[:, :1] >= 8e-3) & (x[:, :1] <= 12e-3)
        die = under_the_die & (x[:, 1:] >= 4e-3)
        paste = under_the_die & (x[:, 1:] >= 3.9e-3) & (x[:, 1:] < 4e-3)
        return conduction(chosen(die, 150, chosen(paste, 5, 400)), temperature, x) + chosen(die, 1e9, 0)

    def is_below(x, selected):
        return selected and abs(x[1]) < 1e-9

    block = geometry.Rectangle([0, 0], [20e-3, 5e-3])
    conditions = [
        icbc.RobinBC(block, lambda x, temperature: 1e4 / 400 * (300 - temperature), is_below),
        icbc.NeumannBC(block, zero, lambda x, selected: selected and not is_below(x, selected)),
    ]
    solution = _chip_solution()
    through_the_paste = across(1, 3.999e-3, [8e-3, 12e-3], _chip_k, 1.0)
    slopes = (solution(through_the_paste.points + [0, 1e-8]) - solution(through_the_paste.points - [0, 1e-8])) / 2e-8
    crossings = (
        across(1, 3.999e-3, [8e-3, 12e-3], _chip_k, -slopes @ through_the_paste.conductances[:, 1]),
        across(1, 3.899e-3, [0, 20e-3], _chip_k, -4000.0),
    )
    data = posed(block, pde, conditions)
    return MaterialCase(data, lambda x: solution(x)[:, None], None, {"tolerance": 1e-3}, crossings=crossings)


def checkerboard(contrast=10):
    def k(x, y):
        return np.where((x - 0.5) * (y - 0.5) > 0, 1, contrast)

    def solve(basis, stiffness):
        sides = basis.get_dofs(lambda x: (x[0] == 0) | (x[0] == 1))
        return skfem.solve(*skfem.condense(stiffness, x=basis.doflocs[0].copy(), D=sides))

    def pde(x, u):
        return conduction(chosen((x[:, :1] - 0.5) * (x[:, 1:] - 0.5) > 0, 1, contrast), u, x)

    solution = by_elements(graded([0, 0.5, 1], 100), graded([0, 0.5, 1], 100), k, solve)
    conditions = [
        icbc.DirichletBC(square(), lambda x: x[:, :1], at(0, 0, 1)),
        icbc.NeumannBC(square(), zero, at(1, 0, 1)),
    ]
    lower, upper = (across(0, 0.4999, ends, k, 1.0) for ends in ([0, 0.5], [0.5, 1]))
    conductances = np.vstack([lower.conductances, upper.conductances])
    crossing = Crossing(np.vstack([lower.points, upper.points]), conductances, -(contrast**0.5))
    data = posed(square(), pde, conditions)
    return MaterialCase(data, lambda x: solution(x)[:, None], None, {"tolerance": 1e-3}, crossings=(crossing,))


CASES = {
    "inclusion-10": lambda: inclusion(10),
    "inclusion-1000": lambda: inclusion(1000),
    "layered-wall": layered_wall,
    "chip": chip,
    "checkerboard": checkerboard,
}
