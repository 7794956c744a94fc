"""Problems with several materials, written as their authors would: the coefficient jumps inside `pde`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import skfem
from scipy import interpolate, linalg, sparse
from skfem.helpers import dot, grad

from tal_deepxde.backend import dde

from .framework import xp
from .hard_to_judge import (
    PI,
    Case,
    H,
    J,
    at,
    column_of,
    geometry,
    icbc,
    in_time,
    laplacian,
    on,
    posed,
    rod,
    square,
    zero,
)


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

    def figures(self, model):
        return {f"flux {k}": crossing.error(model) for k, crossing in enumerate(self.crossings)}


@dataclass(frozen=True)
class TiedCase(MaterialCase):
    """Its `exact` solution is the first output where `is_first`, and elsewhere the second."""

    is_first: Callable[[np.ndarray], np.ndarray] | None = None

    def prediction(self, model, x):
        first, second = np.hsplit(model.predict(x), 2)
        return np.where(self.is_first(x), first, second)


def chosen(x, test, if_true, otherwise):
    """`where` by a mask, in the float type of the points x."""
    ones = xp.cast(test, x.dtype)
    return ones * if_true + (1 - ones) * otherwise


def conduction(k, u, x):
    return J(k * J(u, x, j=0), x, j=0) + J(k * J(u, x, j=1), x, j=1)


def across(axis, level, breaks, k, exact):
    """The crossing of a line on which one coordinate is fixed. Its points crowd at the breaks."""
    edges = graded(breaks, 2000)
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


def inclusion(contrast, radius=0.5):
    b = (1 - contrast) / (1 + contrast)

    def exact(x):
        return x[:, :1] * (1 + b / np.maximum(np.sum(x**2, axis=1, keepdims=True) / radius**2, 1))

    def pde(x, u):
        ones = 1 + 0 * u
        return conduction(xp.where(xp.sqrt(x[:, :1] ** 2 + x[:, 1:] ** 2) < radius, contrast * ones, ones), u, x)

    angles = PI * ((np.arange(500) + 0.5) / 500 - 0.5)
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    crossings = tuple(
        Crossing(share * radius * normals, k * normals * radius * PI / 500, -2 * radius * contrast * (1 + b))
        for share, k in [(0.99998, contrast), (1.00002, 1)]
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
        return chosen(x, x < faces[1], values[0], chosen(x, x < faces[2], values[1], values[2]))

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
    x_nodes = graded([0, 8e-3, 12e-3, 20e-3], 100)

    def solve(basis, stiffness):
        lengths = np.convolve(np.diff(x_nodes), [0.5, 0.5])
        cooling = sparse.diags(1e4 * (basis.doflocs[1] == 0) * np.interp(basis.doflocs[0], x_nodes, lengths))
        heating = skfem.LinearForm(lambda v, w: 1e9 * (_chip_k(*w.x) == 150) * v).assemble(basis)
        return 300 + skfem.solve(stiffness + cooling, heating)

    return by_elements(x_nodes, graded([0, 3.9e-3, 4e-3, 5e-3], 80), _chip_k, solve)


def _chip_k(x, y):
    return np.where((abs(x - 10e-3) < 2e-3) & (y > 3.9e-3), np.where(y > 4e-3, 150, 5), 400)


def chip():
    def pde(x, temperature):
        under_the_die = (x[:, :1] >= 8e-3) & (x[:, :1] <= 12e-3)
        die = under_the_die & (x[:, 1:] >= 4e-3)
        paste = under_the_die & (x[:, 1:] >= 3.9e-3) & (x[:, 1:] < 4e-3)
        return conduction(chosen(x, die, 150, chosen(x, paste, 5, 400)), temperature, x) + chosen(x, die, 1e9, 0)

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
        across(1, 3.899e-3, [0, 8e-3, 12e-3, 20e-3], _chip_k, -4000.0),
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
        return conduction(chosen(x, (x[:, :1] - 0.5) * (x[:, 1:] - 0.5) > 0, 1, contrast), u, x)

    solution = by_elements(graded([0, 0.5, 1], 100), graded([0, 0.5, 1], 100), k, solve)
    conditions = [
        icbc.DirichletBC(square(), lambda x: x[:, :1], at(0, 0, 1)),
        icbc.NeumannBC(square(), zero, at(1, 0, 1)),
    ]
    crossing = across(0, 0.4999, [0, 0.5, 1], k, -(contrast**0.5))
    data = posed(square(), pde, conditions)
    return MaterialCase(data, lambda x: solution(x)[:, None], None, {"tolerance": 1e-3}, crossings=(crossing,))


def wavy_interface():
    """With φ = y − 0.5 − 0.1·sin 6x, u = φ/k + cos 3x·φ²/k has a continuous value and flux where φ = 0."""

    def level(x, library):
        return x[:, 1:] - 0.5 - 0.1 * library.sin(6 * x[:, :1])

    def potential(x, library):
        return level(x, library) * (1 + library.cos(3 * x[:, :1]) * level(x, library))

    def exact(x):
        return potential(x, np) / np.where(level(x, np) < 0, 1, 50)

    def pde(x, u):
        return conduction(chosen(x, level(x, xp) < 0, 1, 50), u, x) - conduction(1, potential(x, xp), x)

    data = posed(square(), pde, [icbc.DirichletBC(square(), exact, on)])
    return MaterialCase(data, exact, None, {"tolerance": 1e-3})


def heated_core(dim=2):
    """A ball with k = 200 and a source, off the centre of a box with k = 2. Nothing but its flux holds its level."""
    centre = np.array([0.1, -0.2, 0.05])[:dim]

    def squared_distance(x):
        return sum((x[:, axis : axis + 1] - centre[axis]) ** 2 for axis in range(dim))

    def exact(x):
        squares = squared_distance(x)
        ratios = np.maximum(squares / 0.16, 1)
        outside = -np.log(ratios) / 4 if dim == 2 else (ratios**-0.5 - 1) / 3
        return 100 * (0.16 * outside / 2 + np.maximum(0.16 - squares, 0) / (400 * dim))

    def pde(x, u):
        k = chosen(x, squared_distance(x) < 0.16, 200, 2)
        return sum(J(k * J(u, x, j=axis), x, j=axis) for axis in range(dim)) + chosen(
            x, squared_distance(x) < 0.16, 100, 0
        )

    box = (geometry.Rectangle if dim == 2 else geometry.Cuboid)([-1] * dim, [1] * dim)
    return MaterialCase(posed(box, pde, [icbc.DirichletBC(box, exact, on)]), exact, None, {"tolerance": 1e-3})


def laminate():
    """Plane strain in a soft layer under a stiff one. They are stretched alike, and carry the same tractions."""

    def exact(x):
        lower = np.minimum(x[:, 1:], 0.4)
        upper = np.maximum(x[:, 1:] - 0.4, 0)
        return np.hstack([0.3 * x[:, :1] + lower / 0.5 + upper / 20, lower * (2 - 0.3) / 2 + upper * (2 - 9) / 70])

    def pde(x, w):
        lame, shear = (chosen(x, x[:, 1:] < 0.4, *moduli) for moduli in [(1, 30), (0.5, 20)])
        u_x, u_y, v_x, v_y = (J(w, x, i=i, j=j) for i in (0, 1) for j in (0, 1))
        xx, yy = (lame * (u_x + v_y) + 2 * shear * strain for strain in (u_x, v_y))
        xy = shear * (u_y + v_x)
        return [J(xx, x, j=0) + J(xy, x, j=1), J(xy, x, j=0) + J(yy, x, j=1)]

    conditions = [icbc.DirichletBC(square(), column_of(exact, k), on, k) for k in (0, 1)]
    return MaterialCase(posed(square(), pde, conditions), exact, None, {"tolerance": 1e-3})


def from_a_table():
    """The conductivity of `inclusion` is an auxiliary variable, whose function is plain NumPy."""
    case = inclusion(0.05)
    data = dde.data.PDE(
        case.data.geom,
        lambda x, u, k: conduction(k, u, x),
        case.data.bcs,
        256,
        64,
        auxiliary_var_function=lambda x: np.where(np.linalg.norm(x, axis=1, keepdims=True) < 0.5, 0.05, 1),
    )
    return replace(case, data=data)


def outside_the_derivative():
    """k·u″ = 1 has a continuous slope, and so another solution than (k·u′)′ = 1."""

    def exact(x):
        return x**2 / 2 - 0.45 * np.maximum(x - 0.4, 0) ** 2 - 0.338 * x

    data = posed(rod(), lambda x, u: chosen(x, x < 0.4, 1, 10) * H(u, x) - 1, [icbc.DirichletBC(rod(), zero, on)])
    return MaterialCase(data, exact, None, {"tolerance": 1e-5})


def two_outputs():
    """An output for each half of a rod, with its equation in that half alone, and two conditions where they meet."""

    def pde(x, u):
        left = chosen(x, x < 0.5, 1, 0)
        return [left * (H(u, x, component=0) + 1), (1 - left) * (10 * H(u, x, component=1) + 1)]

    def meet(x, _):
        return dde.utils.isclose(x[0], 0.5)

    conditions = [
        icbc.DirichletBC(rod(), zero, at(0, 0), 0),
        icbc.DirichletBC(rod(), zero, at(0, 1), 1),
        icbc.OperatorBC(rod(), lambda x, u, _: u[:, :1] - u[:, 1:], meet),
        icbc.OperatorBC(rod(), lambda x, u, _: J(u, x, i=0) - 10 * J(u, x, i=1), meet),
    ]

    def exact(x):
        left = 13 / 44 * x - x**2 / 2
        return np.where(x < 0.5, left, (left + 9 / 44) / 10)

    data = dde.data.PDE(rod(), pde, conditions, 64, 2, anchors=np.array([[0.5]]))
    return TiedCase(data, exact, None, {"tolerance": 1e-3}, is_first=lambda x: x < 0.5)


def tied_inclusion():
    """`inclusion` with an output for each material. They share the equation's one row."""
    case = inclusion(100)

    def is_inside(x):
        return x[:, :1] ** 2 + x[:, 1:] ** 2 < 0.25

    def pde(x, u):
        return xp.where(is_inside(x), laplacian(u[:, :1], x), laplacian(u[:, 1:], x))

    def on_the_circle(x, _):
        return dde.utils.isclose(np.linalg.norm(x), 0.5)

    def flux_jump(x, u, _):
        return sum(x[:, axis : axis + 1] * J(100 * u[:, :1] - u[:, 1:], x, j=axis) for axis in (0, 1))

    plate = case.data.geom
    conditions = [
        icbc.DirichletBC(plate, case.exact, on, 1),
        icbc.OperatorBC(plate, lambda x, u, _: u[:, :1] - u[:, 1:], on_the_circle),
        icbc.OperatorBC(plate, flux_jump, on_the_circle),
    ]
    angles = np.linspace(0, 2 * PI, 100, endpoint=False)
    data = dde.data.PDE(
        plate, pde, conditions, 256, 64, anchors=0.5 * np.column_stack([np.cos(angles), np.sin(angles)])
    )
    return TiedCase(data, case.exact, None, {"tolerance": 1e-3}, is_first=is_inside)


CASES = {
    "inclusion-10": lambda: inclusion(10),
    "inclusion-1000": lambda: inclusion(1000),
    "layered-wall": layered_wall,
    "chip": chip,
    "checkerboard": checkerboard,
    "wavy-interface": wavy_interface,
    "heated-core": heated_core,
    "heated-ball": lambda: heated_core(3),
    "small-inclusion": lambda: inclusion(100, 0.02),
    "laminate": laminate,
    "from-a-table": from_a_table,
    "outside-the-derivative": outside_the_derivative,
    "two-outputs": two_outputs,
    "tied-inclusion": tied_inclusion,
}
