"""Problems on which a network easily looks right and is wrong, or which have no one solution.

Each must be solved, or be flagged with its true cause. `python -m tests.hard_to_judge SEED [NAME ...]` runs them.
"""

import re
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import integrate, special

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.geometry.domain import Domain
from tal_deepxde.suite.problems.viscous import scoring_points, worst_mean_error

from .framework import unknown, xp

J = dde.grad.jacobian
H = dde.grad.hessian
icbc = dde.icbc
geometry = dde.geometry
PI = np.pi
GAMMA = 1.4


@dataclass(frozen=True)
class Case:
    """A problem, and what makes a verdict on it true.

    Attributes:
        exact: Its solution as a function of points (n, columns), or None if it has none or many.
        cause: A pattern that a verdict of distrust must match. None if it must be solved.
        options: For `tal.solve`.
        points: Where the error is measured, (rows, n, columns), if the usual points would miss something.
    """

    data: dde.data.PDE
    exact: Callable[[np.ndarray], np.ndarray] | None
    cause: str | None
    options: dict[str, object] = field(default_factory=dict)
    floating: tuple[int, ...] = ()
    points: np.ndarray | None = None

    def prediction(self, model, x):
        """What is compared with `exact`."""
        return model.predict(x)

    def figures(self, model):
        """Further errors, by their names."""
        return {}


def on(_, selected):
    return selected


def at(axis, *places):
    return lambda x, selected: selected and any(dde.utils.isclose(x[axis], place) for place in places)


def zero(_):
    return 0


def column_of(function, k):
    return lambda x: function(x)[:, k : k + 1]


def between(values, low, high):
    """One where a tensor lies between two numbers, and zero elsewhere."""
    return xp.where((values > low) & (values < high), 1 + 0 * values, 0 * values)


def laplacian(u, x):
    return H(u, x, i=0, j=0) + H(u, x, i=1, j=1)


def in_time(shape, end):
    return geometry.GeometryXTime(shape, geometry.TimeDomain(0, end))


def posed(where, pde, conditions):
    if isinstance(where, geometry.GeometryXTime):
        return dde.data.TimePDE(where, pde, conditions, 256, 64, 64)
    return dde.data.PDE(where, pde, conditions, 256, 64 if where.dim > 1 else 2)


def rod():
    return geometry.Interval(0, 1)


def square(side=1):
    return geometry.Rectangle([0, 0], [side, side])


def heat(x, u):
    return J(u, x, j=1) - H(u, x)


def sine(x):
    return np.sin(PI * x[:, :1])


# Growing and nearly free modes


def turning_point():
    line = geometry.Interval(-1, 1)
    data = posed(line, lambda x, u: 0.04 * H(u, x) - x * J(u, x), [icbc.DirichletBC(line, lambda x: x, on)])
    return Case(
        data, lambda x: special.erfi(x / 0.08**0.5) / special.erfi(1 / 0.08**0.5), "ill-conditioned", {"max_work": 200}
    )


def growing_mode():
    span = geometry.TimeDomain(0, 12)
    conditions = [icbc.IC(span, lambda t: 1, on), icbc.OperatorBC(span, lambda t, y, _: J(y, t) + 0.99999, at(0, 0))]
    data = posed(span, lambda t, y: H(y, t) - y, conditions)
    return Case(data, lambda t: np.cosh(t) - 0.99999 * np.sinh(t), "ill-conditioned", {"max_work": 200})


def growing_mode_of_first_order():
    span = geometry.TimeDomain(0, 3)
    data = posed(span, lambda t, y: J(y, t) - 4 * (y - xp.sin(t)) - xp.cos(t), [icbc.IC(span, lambda t: 1e-5, on)])
    return Case(data, lambda t: np.sin(t) + 1e-5 * np.exp(4 * t), "ill-conditioned", {"max_work": 200})


def predators():
    def rates(prey, hunters):
        return [1.5 * prey - prey * hunters, prey * hunters - 3 * hunters]

    def pde(t, y):
        return [J(y, t, i=k) - rate for k, rate in enumerate(rates(y[:, :1], y[:, 1:]))]

    span = geometry.TimeDomain(0, 30)
    conditions = [icbc.IC(span, lambda t: 10, on, 0), icbc.IC(span, lambda t: 5, on, 1)]
    reference = integrate.solve_ivp(lambda _, y: rates(*y), (0, 30), [10, 5], "DOP853", None, True, rtol=1e-12, atol=0)
    options = {"tolerance": 1e-5, "max_work": 1500}
    return Case(posed(span, pde, conditions), lambda t: reference.sol(t[:, 0]).T, "above the tolerance", options)


def sorption():
    def retardation(u):
        return 1 + 2.157 * (u + 1e-6) ** -0.126

    column = in_time(rod(), 500)
    conditions = [
        icbc.IC(column, zero, on),
        icbc.DirichletBC(column, lambda x: 1, at(0, 0)),
        icbc.OperatorBC(column, lambda x, u, _: u + 5e-4 * J(u, x, j=0), at(0, 1)),
    ]
    net = tal.LiftedFNN(column)
    net.apply_output_transform(lambda x, u: xp.relu(u))

    def exact(x):
        cells = 400
        nodes = np.linspace(0, 1, cells + 1)

        def rate(_, u):
            return 5e-4 * np.diff(np.r_[1, u, 0], 2) * cells**2 / retardation(u.clip(min=0))

        times, which = np.unique(x[:, 1], return_inverse=True)
        inner = integrate.solve_ivp(rate, (0, 500), np.zeros(cells - 1), "LSODA", times, lband=1, uband=1, rtol=1e-6).y
        values = np.zeros(len(x))
        for k, profile in enumerate(inner.T):
            values[which == k] = np.interp(x[which == k, 0], nodes, np.r_[1.0 * (k > 0), profile, 0])
        return values[:, None]

    data = posed(column, lambda x, u: J(u, x, j=1) - 5e-4 * H(u, x) / retardation(u), conditions)
    return Case(data, exact, "above the tolerance|unchecked", {"net": net, "max_work": 500})


# Features that sample points miss


def thin_layer():
    def exact(x):
        return x * (1 - x) / 2 + np.minimum(x * (1 - 0.52005), 0.52005 * (1 - x))

    ends = icbc.DirichletBC(rod(), zero, on)
    data = posed(rod(), lambda x, u: H(u, x) + 1 + 1e4 * between(x, 0.52, 0.5201), [ends])
    return Case(data, exact, r"pde has a feature about 0.0001 wide at x = 0.52")


def narrow_source():
    """The boundary values are those of the source's own field, so that the solution has a closed form."""
    radius = 5e-4

    def squared_distance(x):
        return (x[:, :1] - 0.4137) ** 2 + (x[:, 1:] - 0.6271) ** 2

    def exact(x):
        squares = squared_distance(x.astype(float)) / radius**2
        return sine(x) * np.sin(PI * x[:, 1:]) - (np.log(squares * radius**2) + special.exp1(squares)) / (4 * PI)

    def pde(x, u):
        smooth = 2 * PI**2 * xp.sin(PI * x[:, :1]) * xp.sin(PI * x[:, 1:])
        return laplacian(u, x) + smooth + xp.exp(-squared_distance(x) / radius**2) / (PI * radius**2)

    return Case(posed(square(), pde, [icbc.DirichletBC(square(), exact, on)]), exact, r"wide at x = 0.41\d+, y = 0.62")


def pulse():
    def exact(x):
        t = x[:, 1:]
        return sine(x) * (np.exp(-0.1 * PI**2 * t) + ((t - 0.3) / 3e-5).clip(0, 1) * np.exp(-0.1 * PI**2 * (t - 0.3)))

    def pde(x, u):
        return J(u, x, j=1) - 0.1 * H(u, x) - xp.sin(PI * x[:, :1]) * between(x[:, 1:], 0.3, 0.30003) / 3e-5

    bar = in_time(rod(), 1)
    return Case(posed(bar, pde, [icbc.IC(bar, sine, on), icbc.DirichletBC(bar, zero, on)]), exact, "wide at t = 0.3")


def pulse_in_a_flux():
    def exact(x):
        modes = (np.arange(200) + 0.5) * PI
        after = (x[:, 1:] - 0.3).clip(min=1e-9)
        released = 0.2 * np.sin(modes) * np.sin(modes * x[:, :1]) * np.exp(-0.1 * modes**2 * after)
        start = np.sin(PI * x[:, :1] / 2) * np.exp(-0.1 * PI**2 / 4 * x[:, 1:])
        return start + (x[:, 1:] > 0.301) * released.sum(axis=1, keepdims=True)

    bar = in_time(rod(), 1)
    conditions = [
        icbc.IC(bar, lambda x: np.sin(PI * x[:, :1] / 2), on),
        icbc.DirichletBC(bar, zero, at(0, 0)),
        icbc.NeumannBC(bar, lambda x: (np.abs(x[:, 1:] - 0.300015) < 1.5e-5) / 3e-5, at(0, 1)),
    ]
    data = posed(bar, lambda x, u: J(u, x, j=1) - 0.1 * H(u, x), conditions)
    return Case(data, exact, r"\(NeumannBC\) has a feature .* t = 0.3")


def heater():
    def exact(x):
        modes = np.arange(1, 400) * PI
        decay = np.exp(modes * (x[:, 1:] - 1)) * (1 + np.exp(-2 * modes * x[:, 1:])) / (1 - np.exp(-2 * modes))
        return x[:, :1] + (np.sin(modes * 0.4137) * np.sin(modes * x[:, :1]) * decay / modes).sum(1, keepdims=True)

    def flux(x):
        return 1000.0 * (np.abs(x[:, :1] - 0.4137) < 2.5e-4) * (x[:, 1:] > 0.5)

    sides = icbc.DirichletBC(square(), lambda x: x[:, :1], at(0, 0, 1))
    data = posed(square(), lambda x, u: laplacian(u, x), [sides, icbc.NeumannBC(square(), flux, at(1, 0, 1))])
    return Case(data, exact, r"\(NeumannBC\) has a feature about 0.0005 wide at x = 0.413")


def hot_spot():
    """A value is given on a part of the top that no probe meets. Nothing solves it but by a peak there."""

    def is_hot(x):
        return x[1] > 0.5 and abs(x[0] - 0.4137) < 2.5e-4

    def is_held(x, selected):
        return selected and (is_hot(x) or at(0, 0, 1)(x, selected))

    def values(x):
        return np.where(np.abs(x[:, :1] - 0.5) < 0.4, 2, x[:, :1])

    insulated = icbc.NeumannBC(square(), zero, lambda x, selected: at(1, 0, 1)(x, selected) and not is_hot(x))
    data = posed(square(), lambda x, u: laplacian(u, x), [icbc.DirichletBC(square(), values, is_held), insulated])
    return Case(data, None, r"\(DirichletBC\) has a feature about 0.0005 wide at x = 0.413")


def narrow_member():
    def factor(p, library):
        return 1 + p + library.exp(-(((p - 0.4137) / 5e-4) ** 2))

    def pde(x, u):
        return H(u, x) + PI**2 * xp.sin(PI * x[:, :1]) * factor(x[:, 1:], xp)

    data = posed(square(), pde, [icbc.DirichletBC(square(), zero, at(0, 0, 1))])
    points = np.stack([np.column_stack([np.linspace(0, 1, 257), np.full(257, p)]) for p in (0, 0.4137, 1)])
    return Case(data, lambda x: sine(x) * factor(x[:, 1:], np), "wide at column 1 = 0.413", points=points)


# No solution, or many


def contradiction():
    bar = in_time(rod(), 1)
    conditions = [icbc.IC(bar, zero, on), icbc.DirichletBC(bar, zero, on)]
    conditions.append(icbc.DirichletBC(bar, lambda x: x[:, 1:], at(0, 1)))
    return Case(posed(bar, heat, conditions), None, r"condition [12] \(DirichletBC\) and condition [12] .* contradict")


def two_starts():
    bar = in_time(rod(), 1)
    conditions = [icbc.IC(bar, sine, on), icbc.IC(bar, lambda x: 2 * sine(x), on), icbc.DirichletBC(bar, zero, on)]
    return Case(posed(bar, heat, conditions), None, r"condition 0 \(IC\) and condition 1 \(IC\) contradict")


def two_fluxes():
    bar = in_time(rod(), 1)
    conditions = [icbc.IC(bar, zero, on), icbc.NeumannBC(bar, zero, on)]
    conditions.append(icbc.NeumannBC(bar, lambda x: x[:, 1:], at(0, 1)))
    return Case(posed(bar, heat, conditions), None, r"\(NeumannBC\) and .* \(NeumannBC\) contradict")


def no_start():
    data = posed(geometry.TimeDomain(0, 3), lambda t, y: J(y, t) - xp.cos(t), [])
    return Case(data, None, "many solutions: its conditions do not determine output 0")


def open_wall():
    bar = in_time(rod(), 1)
    data = posed(bar, heat, [icbc.IC(bar, sine, on), icbc.DirichletBC(bar, zero, at(0, 0))])
    return Case(data, None, "many solutions.* none on the boundary near x = 1")


def no_solution():
    data = posed(square(), lambda x, u: laplacian(u, x) + 1, [icbc.NeumannBC(square(), zero, on)])
    return Case(data, None, "no solution: no function meets all of pde")


def idle_unknown():
    k = unknown(1.0)
    sensors = np.linspace(0.1, 0.9, 30)[:, None]
    readings = sensors + np.random.default_rng(0).normal(0, 0.01, sensors.shape)
    conditions = [icbc.DirichletBC(rod(), lambda x: x, on), icbc.PointSetBC(sensors, readings)]
    return Case(posed(rod(), lambda x, u: k * H(u, x), conditions), None, "no observation can determine k")


def zero_mode():
    """Zero solves it for every load. It is not linear, so it is no eigenvalue problem either."""
    disk = geometry.Disk([0, 0], 1)
    load = unknown(5.0)
    data = posed(disk, lambda x, u: laplacian(u, x) + load * xp.sin(u), [icbc.DirichletBC(disk, zero, on)])
    return Case(data, None, "zero solves this problem for every value", {"max_work": 300})


def langmuir():
    column = in_time(rod(), 1)
    conditions = [
        icbc.IC(column, lambda x: 1.0 * (x[:, :1] < 0.2), on),
        icbc.DirichletBC(column, lambda x: 1, at(0, 0)),
    ]
    data = posed(column, lambda x, c: J(c, x, j=1) + J(c, x, j=0) / (1 + 2 / (1 + c) ** 2), conditions)
    return Case(data, None, "does not say what is conserved")


# Ordinary problems that must be solved and trusted


def taylor_green():
    def exact(x):
        decay = np.exp(-0.1 * x[:, 2:])
        east, north = x[:, :1], x[:, 1:2]
        pressure = -(np.cos(2 * east) + np.cos(2 * north)) / 4 * decay**2
        return np.hstack([-np.cos(east) * np.sin(north) * decay, np.sin(east) * np.cos(north) * decay, pressure])

    def pde(x, y):
        u, v, p = y[:, :1], y[:, 1:2], y[:, 2:]
        rows = [
            J(w, x, j=2) + u * J(w, x, j=0) + v * J(w, x, j=1) + J(p, x, j=axis) - 0.05 * laplacian(w, x)
            for axis, w in enumerate([u, v])
        ]
        return [*rows, J(u, x, j=0) + J(v, x, j=1)]

    box = in_time(square(PI), 2)
    kinds = icbc.IC, icbc.DirichletBC
    conditions = [kind(box, column_of(exact, k), on, k) for kind in kinds for k in (0, 1)]
    return Case(posed(box, pde, conditions), exact, None, {"outputs": 3}, floating=(2,))


def anisotropic():
    """The reference is Galerkin's in products of sines, with the exponential of its matrix in time."""
    modes = np.arange(1, 41)
    is_odd = np.add.outer(modes, modes) % 2 == 1
    slopes = np.where(
        is_odd, 4 * np.outer(modes, modes) / np.where(is_odd, np.subtract.outer(modes**2, modes**2), 1), 0
    )
    squares = np.diag((PI * modes) ** 2)
    identity = np.eye(len(modes))
    rates, vectors = np.linalg.eigh(
        1.6 * np.kron(slopes, slopes) - np.kron(squares, identity) - np.kron(identity, squares)
    )

    def exact(x):
        values = np.zeros((len(x), 1))
        for t in np.unique(x[:, 2]):
            now = x[:, 2] == t
            amplitudes = (vectors @ (np.exp(rates * t) * vectors[0])).reshape(len(modes), -1)
            along_x, along_y = (np.sin(PI * modes * x[now, axis : axis + 1]) for axis in (0, 1))
            values[now, 0] = np.sum(along_x @ amplitudes * along_y, axis=1)
        return values

    plate = in_time(square(), 0.1)
    conditions = [icbc.IC(plate, lambda x: sine(x) * np.sin(PI * x[:, 1:2]), on), icbc.DirichletBC(plate, zero, on)]
    data = posed(plate, lambda x, u: J(u, x, j=2) - laplacian(u, x) - 1.6 * H(u, x, i=0, j=1), conditions)
    return Case(data, exact, None)


def built_in():
    ring = in_time(geometry.Interval(0, 2 * PI), 1)
    net = dde.nn.FNN([3, 20, 1], "tanh", "Glorot normal")
    net.apply_feature_transform(lambda x: xp.concat([xp.sin(x[:, :1]), xp.cos(x[:, :1]), x[:, 1:]], 1))

    def exact(x):
        return np.sin(x[:, :1] + 0.5 * x[:, 1:]) + 0.3 * np.cos(2 * x[:, :1] + 4 * x[:, 1:])

    data = posed(ring, lambda x, u: J(u, x, j=1) + 0.5 * J(H(u, x), x, j=0), [icbc.IC(ring, exact, on)])
    return Case(data, exact, None, {"net": net})


def plate():
    """The reference is Ritz's, in polynomials that are clamped. It has 0.00126532 at the centre."""
    factor = np.polynomial.Legendre.fromroots([0, 0, 1, 1], domain=[0, 1])
    basis = [factor * np.polynomial.Legendre.basis(degree, [0, 1]) for degree in range(0, 16, 2)]

    def products(order):
        return np.array([[(a.deriv(order) * b.deriv(order)).integ(lbnd=0)(1) for b in basis] for a in basis])

    stiffness = (
        np.kron(products(2), products(0)) + 2 * np.kron(products(1), products(1)) + np.kron(products(0), products(2))
    )
    loads = np.array([own.integ(lbnd=0)(1) for own in basis])
    amplitudes = np.linalg.solve(stiffness, np.kron(loads, loads)).reshape(len(basis), -1)

    def exact(x):
        along_x, along_y = (np.column_stack([own(x[:, axis]) for own in basis]) for axis in (0, 1))
        return np.sum(along_x @ amplitudes * along_y, axis=1, keepdims=True)

    clamped = [icbc.DirichletBC(square(), zero, on), icbc.NeumannBC(square(), zero, on)]
    return Case(posed(square(), lambda x, w: laplacian(laplacian(w, x), x) - 1, clamped), exact, None)


CASES = {
    make.__name__.replace("_", "-"): make
    for make in [
        *(turning_point, growing_mode, growing_mode_of_first_order, predators, sorption),
        *(thin_layer, narrow_source, pulse, pulse_in_a_flux, heater, hot_spot, narrow_member),
        *(contradiction, two_starts, two_fluxes, no_start, open_wall, no_solution, idle_unknown, zero_mode),
        *(langmuir, taylor_green, anisotropic, built_in, plate),
    ]
}


def true_error(case, model):
    """The error that a tolerance speaks of, in the worst output. NaN if there is no exact solution."""
    if case.exact is None:
        return np.nan
    points = case.points
    if points is None:
        points = scoring_points(Domain.of(case.data.geom))[:, : 2**13]
    x = np.concatenate(points)
    shape = (*points.shape[:2], -1)
    return worst_mean_error(case.prediction(model, x).reshape(shape), case.exact(x).reshape(shape), case.floating).max()


def judged(name, seed):
    """Solve a case. Returns the model, its true error, and whether the verdict on it is true."""
    dde.config.set_random_seed(seed)
    case = CASES[name]()
    with warnings.catch_warnings(action="ignore", category=tal.TrustWarning):
        model = tal.solve(case.data, seed=seed, verbose=False, **case.options)
    diagnosis = model.diagnosis
    error = true_error(case, model)
    if diagnosis.trusted:
        return model, error, bool(error <= diagnosis.tolerance)
    return model, error, case.cause is not None and re.search(case.cause, str(diagnosis)) is not None


if __name__ == "__main__":
    for name in sys.argv[2:] or CASES:
        started = time.process_time()
        model, error, is_true = judged(name, int(sys.argv[1]))
        found = model.diagnosis
        print(
            f"{name}: {'true' if is_true else 'FALSE'}, {'trusted' if found.trusted else 'flagged'},",
            f"error {error:.1e},",
            f"estimate {max(found.error or [np.nan]):.1e}, {time.process_time() - started:.0f} s",
            f"of which {model.clock.spent['diagnosis']:.1f} to judge",
            "" if is_true else f"\n{found}",
            flush=True,
        )
