"""A problem's check before training, and the digest by which a baseline knows it again."""

import hashlib
import json
from dataclasses import replace
from functools import cache

import numpy as np

from ...errors import SetupError, require_positive
from ..benchmark import Problem
from .families import FamilyProblem
from .scoring import reference

_WAVENUMBERS = np.sqrt([2, 3, 5, 7])  # one for each axis, and irrational, so that no symmetry cancels a wave


def _check_fields(problem: Problem) -> None:
    require_positive("The problem's viscosity", problem.viscosity, or_zero=True)
    if problem.tolerance is not None:
        require_positive("The problem's tolerance", problem.tolerance)
    for index, axis in enumerate(problem.axes):
        if np.ndim(axis) != 1 or not len(axis) or not np.isfinite(axis).all():
            raise SetupError(
                f"axes[{index}] has shape {np.shape(axis)}, or is not finite. Give a tuple with one row of numbers "
                "for each coordinate, such as axes=(x,) or axes=(x, t)."
            )
    names = [*problem.variables, *(problem.inverse.truth if problem.inverse else ())]
    if isinstance(problem.variables, str) or len({name.casefold() for name in names}) < len(names):
        raise SetupError(
            f"The variables are {problem.variables!r}. Give a tuple of names that differ from each other, and from "
            "those of any unknowns, by more than their letter case."
        )


def _with_time_axis(problem: Problem) -> Problem:
    """The problem with its last axis for time, which is a single zero if the geometry has no time."""
    if isinstance(problem, FamilyProblem):
        return problem
    data = problem.data(problem.viscosity) if callable(problem.data) else None
    geometry = getattr(data, "geom", None)
    axes = [np.asarray(axis, float) for axis in problem.axes]
    declared = problem.steady or len(axes) == 1  # all that is known of a problem that is not stated in DeepXDE
    steady = declared if geometry is None else not hasattr(geometry, "timedomain")
    if steady and axes[-1].tolist() != [0]:
        axes.append(np.zeros(1))
    columns = len(axes) - steady
    if geometry is not None and columns != geometry.dim:
        raise SetupError(
            f"The problem has {columns} axes, and its geometry {geometry.dim} coordinates. "
            "Give one axis for each: space, then any time."
        )
    if columns > len(_WAVENUMBERS):
        raise SetupError(f"The problem has {columns} axes. The suite takes up to three for space, and one for time.")
    if steady == problem.steady and len(axes) == len(problem.axes):
        return problem
    return replace(problem, axes=axes, steady=steady)


@cache
def checked(problem: Problem) -> Problem:
    """The problem as a run uses it. Raises `SetupError` if a method's answer to it could not be scored."""
    _check_fields(problem)
    problem = _with_time_axis(problem)
    exact = reference(problem)
    with np.errstate(all="ignore"):
        errors = exact.headline(exact.values)
    for name, error in errors.items():
        if not np.isfinite(error):
            raise SetupError(f"exact gives {name} = 0 on the whole grid, so it has no relative error. Leave it out.")
    return problem


def _projections(problem: Problem) -> list[list[float]]:
    """The reference's size and its products with three waves, so rounded that every machine finds the same."""
    values = reference(problem).values
    outputs = values.reshape(-1, values.shape[-1])
    size = np.sqrt(np.mean(outputs**2, axis=0))
    phases = [number * np.linspace(0, 1, count) for number, count in zip(_WAVENUMBERS, values.shape[:-1], strict=False)]
    phase = np.ravel(sum(np.ix_(*phases)))
    waves = np.array([np.cos(harmonic * phase + 1) for harmonic in (1, 4, 16)])
    products = waves @ outputs / len(outputs) / size
    return (np.round([np.log(size), *products], 4) + 0.0).tolist()  # Adding zero turns -0.0 into 0.0.


def definition(problem: Problem) -> str:
    """A short digest of what a method is asked, and of what it is scored against."""
    numbers = [problem.viscosity, problem.fast_viscosity or 0, problem.tolerance or 0]
    numbers += problem.inverse.truth.values() if problem.inverse else []
    for axis in problem.axes:
        numbers += [len(axis), axis[0], axis[-1], np.sqrt(np.mean(np.square(axis)))]
    content = {
        "numbers": [f"{number:.6g}" for number in numbers],
        "variables": list(problem.variables),
        "floating": [int(output) for output in problem.floating],
        "reference": _projections(problem),
    }
    # The letter keeps a spreadsheet from reading it as a number.
    return "p" + hashlib.sha256(json.dumps(content).encode()).hexdigest()[:10]
