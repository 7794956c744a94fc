"""One run: check the problem, train, score, and write the folder."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import SetupError, StorageError
from ..inverse.uncertainty import has_covariance, uncertainty
from ..nn.slabs import OurNetwork
from ..settings import describe
from ..storage import checkpoints
from ..storage.models import save
from ..training.clock import SECTIONS
from . import machine, registry
from .benchmark import Method, Outcome, Problem, Run, Task
from .problems.checking import checked, definition
from .problems.scoring import reference
from .problems.viscous import worst_mean_error
from .reporting.one_run import sketch, write_plots
from .seeding import seeded
from .tracking import folders, provenance, results
from .tracking.results import Result
from .watching import ErrorCurve, Watcher, training_state

_LOADED_BY_THE_SUITE = provenance.loaded_packages()


@cache
def viscous_floor(problem: Problem, viscosity: float | None) -> dict[str, float] | None:
    """What perfect training would score."""
    if not viscosity or problem.viscous is None:
        return None
    return reference(problem).headline(problem.viscous(viscosity))


def _true_error(problem: Problem, outcome: Outcome) -> dict[str, float] | None:
    """The error that a tolerance speaks of."""
    if problem.tolerance:
        return reference(problem).headline(outcome.prediction)
    if problem.resolved is None or not outcome.viscosity or outcome.model is None:
        return None
    points, exact = problem.resolved(outcome.viscosity)
    values = outcome.model.predict(points.reshape(-1, points.shape[-1])).reshape(exact.shape)
    return dict(zip(problem.variables, worst_mean_error(values, exact).tolist(), strict=True))


def _unknowns(problem: Problem, outcome: Outcome) -> dict[str, dict[str, Any]]:
    """The error of each is relative, or absolute if its true value is zero."""
    truths = problem.inverse.truth if problem.inverse else {}
    found = {}
    for name, (value, standard_error) in outcome.unknowns.items():
        if name not in truths:
            raise SetupError(f"The method fitted {name!r}, but the problem's unknowns are {list(truths)}.")
        error = abs(value - truths[name]) / (abs(truths[name]) or 1.0)
        found[name] = {"value": value, "standard_error": standard_error, "truth": truths[name], "error": error}
    return found


def _band_holds(problem: Problem, outcome: Outcome) -> dict[str, float] | None:
    """The share of the test grid at which the 95% band holds the exact solution."""
    if problem.inverse is None or not has_covariance(outcome.model):
        return None
    miss = np.abs(outcome.prediction - reference(problem).values).reshape(-1, len(problem.variables))
    band = uncertainty(outcome.model).band(problem.points.reshape(len(miss), -1))
    return dict(zip(problem.variables, np.mean(miss <= 1.96 * band, axis=0).tolist(), strict=True))


def _require_cost(name: str, value: object) -> None:
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise SetupError(f"The method's {name} is {value!r}. Return a finite number, zero or more.")


def _seconds(reported: dict[str, float], measured: float) -> dict[str, float]:
    """The method's sections and their total. What its own total has beyond them is "other"."""
    for name, value in reported.items():
        _require_cost(f"seconds[{name!r}]", value)
    sections = dict.fromkeys(SECTIONS, 0.0)
    sections |= {str(name): float(value) for name, value in reported.items() if name != "total"}
    total = max(sum(sections.values()), float(reported.get("total", 0))) or measured
    rest = total - sum(sections.values())
    if rest > 1e-6 * total:
        sections["other"] = sections.get("other", 0.0) + rest
    return sections | {"total": total}


def _work(outcome: Outcome) -> float | None:
    counts = outcome.work, getattr(outcome.model, "work", None), outcome.iterations or None
    work = next((count for count in counts if count is not None), None)
    if work is not None:
        _require_cost("work", work)
    return work


def _scores(problem: Problem, outcome: Outcome) -> Result:
    """What a result says of the answer."""
    exact = reference(problem)
    scores: Result = {
        "definition": definition(problem),
        "measure": results.WORST_MEAN if problem.tolerance else results.RELATIVE_L2,
        "errors": exact.headline(outcome.prediction),
        "unknowns": _unknowns(problem, outcome),
    }
    for name, error in results.all_errors(scores).items():
        if not np.isfinite(error):
            raise FloatingPointError(f"The method's answer for {name} is not finite.")
    return scores | {
        "metrics": exact.metrics(outcome.prediction),
        "true_error": _true_error(problem, outcome),
        "band_holds": _band_holds(problem, outcome),
        "floor": viscous_floor(problem, outcome.viscosity),
    }


def _of_the_model(model: Any) -> Result:
    """What only our own models tell."""
    diagnosis = getattr(model, "diagnosis", None)
    return {
        "trusted": getattr(diagnosis, "trusted", None),
        "diagnosis": describe(diagnosis),
        "diagnosis_seconds": model.clock.spent["diagnosis"] if hasattr(model, "clock") else None,
        "windows": len(getattr(getattr(model, "net", None), "windows", [None])),
        "stages": getattr(getattr(model, "data", None), "stages", []),
    }


def _draw(problem: Problem, outcome: Outcome, result: Result, folder: Path) -> None:
    """Add the sketch to the result, and write the plots. A picture that fails must not cost the run."""
    try:
        result["sketch"] = sketch(problem, outcome)
        write_plots(problem, outcome, result, folder)
    except StorageError:
        raise
    except Exception as error:
        warnings.warn(f"The plots in {folder} could not be drawn: {type(error).__name__}: {error}", stacklevel=2)


def _note_code(run: Run, folder: Path) -> provenance.Code:
    return folders.note_start(run, folder, provenance.loaded_code(run, _LOADED_BY_THE_SUITE))


def _make(run: Run, problem: Problem, method: Method, folder: Path, verbose: bool, say: Callable[[str], Any]) -> Result:
    problem = checked(problem)
    curve = ErrorCurve(problem, run.seconds)
    with seeded(run.seed):
        outcome = method(Task(run, problem, [Watcher(curve)], folder, verbose, curve))
    with curve.paused() as measured:
        if not isinstance(outcome, Outcome):
            raise SetupError(f"{run.method!r} returned a {type(outcome).__name__}. Return an Outcome.")
        calibration = float(np.median([*curve.calibrations, machine.calibrate(1)]))
        say("Scoring against the exact solution and drawing the plots ...")
        outcome = replace(outcome, prediction=reference(problem).on_grid(outcome.prediction))
        result: Result = results.header(run) | {"code": _note_code(run, folder), "status": "ok"}
        result |= _scores(problem, outcome)
    seconds = _seconds(outcome.seconds, measured)
    steps = max([outcome.iterations, *(row["step"] for row in curve.rows)])
    steps = max(steps, getattr(getattr(outcome.model, "train_state", None), "step", 0))
    if curve.rows or outcome.model is not None:
        curve.end(steps, seconds["total"], result["errors"], **training_state(outcome.model))
    result |= {
        "work": _work(outcome),
        "viscosity": outcome.viscosity,
        "iterations": int(steps),
        "seconds": seconds,
        "calibration": calibration,
        "memory_mb": machine.peak_memory(),
        "settings": outcome.settings,
        "versions": machine.versions(),
        "hardware": machine.hardware(),
        **_of_the_model(outcome.model),
        "history": curve.rows,
    }
    if isinstance(getattr(outcome.model, "net", None), OurNetwork):
        save(outcome.model, folder, overwrite=True)
    _draw(problem, outcome, result, folder)
    return result


def execute(
    run: Run, folder: Path, *, resume: bool = False, verbose: bool = False, say: Callable[[str], Any] = str
) -> Result:
    """Make a run in `folder`, and return what its result.json holds. A failure is recorded there, and raised."""
    done = folders.finished(run, folder) if resume else None
    if done:
        changes = folders.changes_since(run, folder)
        if changes:
            raise StorageError(
                f"{folder} holds a finished run that is out of date, as {changes}. "
                "Add --overwrite to replace it, or choose another folder with --out."
            )
        return done
    folders.claim(run, folder, resume)
    provenance.own_code(run)  # before it is imported, as the files may be edited while the run goes on
    problem = registry.find("problem", run.problem)
    method = registry.find("method", run.method)
    if not isinstance(problem, Problem) or not callable(method):
        raise SetupError(f"{run.problem!r} must be a suite Problem, and {run.method!r} a function of a Task.")
    if not resume:
        (folder / folders.STARTED).unlink(missing_ok=True)
    _note_code(run, folder)
    try:
        result = _make(run, problem, method, folder, verbose, say)
    except BaseException as error:
        _note_code(run, folder)  # The method may have imported more.
        if isinstance(error, Exception):
            results.write(folder, results.failure(run, f"{type(error).__name__}: {error}"))
        raise
    results.write(folder, result)  # It comes last, so its presence means that the run is over.
    (folder / checkpoints.FILE).unlink(missing_ok=True)
    (folder / folders.STARTED).unlink()
    return results.read(folder / results.FILE)
