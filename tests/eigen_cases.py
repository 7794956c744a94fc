"""Eigenvalue problems, written with a `dde.Variable` for the eigenvalue and nothing that fixes the scale."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from tal_deepxde.backend import dde

from .framework import unknown
from .hard_to_judge import PI, Case, H, J, at, geometry, icbc, laplacian, on, posed, rod, zero


@dataclass(frozen=True)
class EigenCase(Case):
    """Its `exact` eigenfunction may have any scale."""

    eigenvalue: float = np.nan

    def prediction(self, model, x):
        values = model.predict(x)
        return values * np.sum(values * self.exact(x)) / np.sum(values**2)

    def figures(self, model):
        """The relative error of the eigenvalue, and the estimate of that."""
        found = model.diagnosis if model.examiner else None
        value = model.external_trainable_variables[0]
        error = float(value.detach() if hasattr(value, "detach") else value) / self.eigenvalue - 1
        return {"eigenvalue": error} | ({"estimate": found.eigenvalue_error / self.eigenvalue} if found else {})


def well(level, guess):
    """The walls at ±6 raise these three levels by less than 1e-11."""
    energy = unknown(guess)
    line = geometry.Interval(-6, 6)
    data = posed(line, lambda x, u: -H(u, x) / 2 + x**2 * u / 2 - energy * u, [icbc.DirichletBC(line, zero, on)])

    def exact(x):
        return special.eval_hermite(level, x) * np.exp(-(x**2) / 2)

    return EigenCase(data, exact, None, {"tolerance": 1e-5}, eigenvalue=level + 0.5)


def membrane(shape, guess, eigenvalue, exact=None):
    value = unknown(guess)
    data = posed(shape, lambda x, u: laplacian(u, x) + value * u, [icbc.DirichletBC(shape, zero, on)])
    return EigenCase(data, exact, None, {"tolerance": 1e-3}, eigenvalue=eigenvalue)


def drum():
    """An L of three unit squares. Its eigenfunction is singular at the inner corner."""
    return membrane(geometry.Polygon([[-1, -1], [1, -1], [1, 0], [0, 0], [0, 1], [-1, 1]]), 8.0, 9.6397238)


def disk(order, guess):
    """With an order above zero, the eigenvalue is double."""
    (root,) = special.jn_zeros(order, 1)

    def exact(x):
        return special.j0(root * np.linalg.norm(x, axis=1, keepdims=True))

    return membrane(geometry.Disk([0, 0], 1), guess, root**2, None if order else exact)


def string(mode, guess):
    """One end is free, and the variable is the wavenumber, which enters by its square."""
    k = unknown(guess)
    conditions = [icbc.DirichletBC(rod(), zero, at(0, 0)), icbc.NeumannBC(rod(), zero, at(0, 1))]
    wavenumber = (mode - 0.5) * PI
    data = posed(rod(), lambda x, u: H(u, x) + k**2 * u, conditions)
    return EigenCase(data, lambda x: np.sin(wavenumber * x), None, {"tolerance": 1e-4}, eigenvalue=wavenumber)


def cantilever():
    """The second mode of a beam, whose ends are held by an output transform and by two operator conditions."""
    value = unknown(400.0)
    root = optimize.brentq(lambda root: np.cos(root) * np.cosh(root) + 1, 4, 5)
    conditions = [
        icbc.OperatorBC(rod(), lambda x, w, _: H(w, x), at(0, 1)),
        icbc.OperatorBC(rod(), lambda x, w, _: J(H(w, x), x), at(0, 1)),
    ]
    net = dde.nn.FNN([1, 20, 1], "tanh", "Glorot normal")
    net.apply_output_transform(lambda x, y: x**2 * y)

    def exact(x):
        share = (np.cosh(root) + np.cos(root)) / (np.sinh(root) + np.sin(root))
        return np.cosh(root * x) - np.cos(root * x) - share * (np.sinh(root * x) - np.sin(root * x))

    data = posed(rod(), lambda x, w: H(H(w, x), x) - value * w, conditions)
    return EigenCase(data, exact, None, {"tolerance": 1e-4, "net": net}, eigenvalue=root**4)


CASES = {
    "well-0": lambda: well(0, 0.3),
    "well-1": lambda: well(1, 1.3),
    "well-2": lambda: well(2, 2.7),
    "drum": drum,
    "disk": lambda: disk(0, 5.0),
    "disk-double": lambda: disk(1, 13.0),
    "string-12": lambda: string(12, 36.5),
    "cantilever": cantilever,
}
