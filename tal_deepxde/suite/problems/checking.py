"""The check of a benchmark before a run, and the digest by which a baseline recognises it."""

import hashlib
import json
from dataclasses import replace
from functools import cache

import numpy as np

from ...backend import dde
from ...errors import SetupError, require_positive
from ..benchmark import Problem as Benchmark
from .families import FamilyBenchmark
from .scoring import reference

# The digest projects the reference on plane waves.
# There is one for each axis. They are irrational, so that no symmetry cancels a wave.
_WAVENUMBERS = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31])
_HARMONICS = (1, 4, 16)  # the multiples of those wavenumbers
_DECIMALS = 4  # of a projection: so few that every machine finds the same


def _check_fields(problem: Benchmark) -> None:
    """Raise `SetupError` if the viscosity, the tolerance, the axes or the names are unusable."""
    require_positive("The problem's viscosity", problem.viscosity, or_zero=True)
    if problem.tolerance is not None:
        require_positive("The problem's tolerance", problem.tolerance)
    for index, axis in enumerate(problem.axes):
        if np.ndim(axis) != 1 or not len(axis) or not np.isfinite(axis).all():
            raise SetupError(
                f"axes[{index}] has shape {np.shape(axis)}, or is not finite. Give a tuple with one row of numbers "
                "for each coordinate, such as axes=(x,) or axes=(x, t)."
            )

    names = list(problem.variables)
    if problem.inverse:
        names += problem.inverse.truth.keys()
    distinct_names = {name.casefold() for name in names}
    if isinstance(problem.variables, str) or len(distinct_names) < len(names):
        raise SetupError(
            f"The variables are {problem.variables!r}. Give a tuple of names that differ from each other, and from "
            "those of any unknowns, by more than their letter case."
        )


def _geometry_of(problem: Benchmark) -> "dde.geometry.Geometry | None":
    """The benchmark's geometry, or None if it is not stated in DeepXDE."""
    if not callable(problem.data):
        return None
    return getattr(problem.data(problem.viscosity), "geom", None)


def _with_time_axis(problem: Benchmark) -> Benchmark:
    """The benchmark with its last axis for time, which is a single zero if the geometry has no time."""
    if isinstance(problem, FamilyBenchmark):  # Its last axis runs through the members, and is always there.
        return problem
    geometry = _geometry_of(problem)
    axes = [np.asarray(axis, float) for axis in problem.axes]
    declared_steady = problem.steady or len(axes) == 1  # all that is known of a problem without a geometry
    steady = declared_steady if geometry is None else not hasattr(geometry, "timedomain")
    if steady and axes[-1].tolist() != [0]:
        axes.append(np.zeros(1))

    columns = len(axes) - 1 if steady else len(axes)
    if geometry is not None and columns != geometry.dim:
        raise SetupError(
            f"The problem has {columns} axes, and its geometry {geometry.dim} coordinates. "
            "Give one axis for each: space, then any time."
        )
    if columns > len(_WAVENUMBERS):
        raise SetupError(f"The problem has {columns} axes. The suite takes up to ten for space, and one for time.")
    if steady == problem.steady and len(axes) == len(problem.axes):
        return problem
    return replace(problem, axes=axes, steady=steady)


@cache
def checked(problem: Benchmark) -> Benchmark:
    """The benchmark as a run uses it, with `steady` and the axis of time filled in.

    Raises:
        SetupError: If a method's prediction for it could not be scored.
    """
    _check_fields(problem)
    problem = _with_time_axis(problem)
    exact = reference(problem)
    with np.errstate(all="ignore"):
        errors = exact.headline(exact.values)
    for name, error in errors.items():
        if not np.isfinite(error):
            raise SetupError(f"exact gives {name} = 0 on the whole grid, so it has no relative error. Leave it out.")
    return problem


def _projections(problem: Benchmark) -> list[list[float]]:
    """A few rounded numbers that identify the reference, with a column for each output.

    The first row is the logarithm of the root mean square. Each further row is the mean product with a plane wave,
    relative to that root mean square.
    """
    values = reference(problem).values
    at_nodes = values.reshape(-1, values.shape[-1])
    size = np.sqrt(np.mean(at_nodes**2, axis=0))

    phases = []
    for wavenumber, count in zip(_WAVENUMBERS, values.shape[:-1], strict=False):
        phases.append(wavenumber * np.linspace(0, 1, count))
    phase = np.ravel(sum(np.ix_(*phases)))
    waves = np.array([np.cos(harmonic * phase + 1) for harmonic in _HARMONICS])
    products = waves @ at_nodes / len(at_nodes) / size

    rounded = np.round([np.log(size), *products], _DECIMALS) + 0.0  # Adding zero turns -0.0 into 0.0.
    rows: list[list[float]] = rounded.tolist()
    return rows


def definition(problem: Benchmark) -> str:
    """A short digest of what a method is asked, and of what it is scored against."""
    numbers = [problem.viscosity, problem.fast_viscosity or 0, problem.tolerance or 0]
    if problem.inverse:
        numbers += problem.inverse.truth.values()
    for axis in problem.axes:
        root_mean_square = np.sqrt(np.mean(np.square(axis)))
        numbers += [len(axis), axis[0], axis[-1], root_mean_square]
    content = {
        "numbers": [f"{number:.6g}" for number in numbers],
        "variables": list(problem.variables),
        "floating": [int(output) for output in problem.floating],
        "reference": _projections(problem),
    }
    digest = hashlib.sha256(json.dumps(content).encode()).hexdigest()
    return "p" + digest[:10]  # The letter keeps a spreadsheet from reading it as a number.
