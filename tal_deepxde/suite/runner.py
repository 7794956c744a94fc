"""Making one run: check the benchmark, call the method, score its answer, and write the run's folder."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from numbers import Real
from pathlib import Path
from typing import cast

import numpy as np

from ..backend import dde
from ..errors import SetupError, StorageError
from ..inverse.uncertainty import has_covariance, uncertainty
from ..nn.slabs import OurNetwork
from ..settings import describe
from ..storage import checkpoints
from ..storage.models import save
from ..training.clock import SECTIONS
from . import machine, registry
from .benchmark import Method, Outcome, Run, Task
from .benchmark import Problem as Benchmark
from .problems.checking import checked, definition
from .problems.scoring import reference
from .problems.viscous import worst_mean_error
from .reporting.one_run import sketch, write_plots
from .seeding import seeded
from .tracking import folders, provenance, results
from .tracking.schema import ByVariable, Code, DiagnosisRecord, FittedUnknown, Result
from .watching import ErrorCurve, Watcher

_LOADED_BY_THE_SUITE = provenance.loaded_packages()  # Any package beyond these was imported by a problem or a method.
_Z = 1.96  # the standard errors in half of a 95% interval


@cache
def viscous_floor(benchmark: Benchmark, viscosity: float | None) -> ByVariable | None:
    """The headline errors of the exact viscous solution, which perfect training would score, if they are known."""
    if not viscosity or benchmark.viscous is None:
        return None
    return reference(benchmark).headline(benchmark.viscous(viscosity))


def _true_error(benchmark: Benchmark, outcome: Outcome) -> ByVariable | None:
    """The error that a tolerance speaks of, against the solution at the method's own viscosity, if that is known."""
    if benchmark.tolerance:
        return reference(benchmark).headline(outcome.prediction)
    if benchmark.resolved is None or not outcome.viscosity or outcome.model is None:
        return None
    points, exact = benchmark.resolved(outcome.viscosity)
    values = outcome.model.predict(points.reshape(-1, points.shape[-1])).reshape(exact.shape)
    return dict(zip(benchmark.variables, worst_mean_error(values, exact).tolist(), strict=True))


def _unknowns(benchmark: Benchmark, outcome: Outcome) -> dict[str, FittedUnknown]:
    """Each fitted unknown beside its true value. Its error is relative, or absolute if the true value is zero."""
    truths = benchmark.inverse.truth if benchmark.inverse else {}
    fitted: dict[str, FittedUnknown] = {}
    for name, (value, standard_error) in outcome.unknowns.items():
        if name not in truths:
            raise SetupError(f"The method fitted {name!r}, but the problem's unknowns are {list(truths)}.")
        truth = truths[name]
        error = abs(value - truth) / (abs(truth) or 1.0)
        fitted[name] = {"value": value, "standard_error": standard_error, "truth": truth, "error": error}
    return fitted


def _band_holds(benchmark: Benchmark, outcome: Outcome) -> ByVariable | None:
    """The share of the test grid at which a fit's 95% band holds the exact solution, if there is such a band."""
    if benchmark.inverse is None or outcome.model is None or not has_covariance(outcome.model):
        return None
    errors = np.abs(outcome.prediction - reference(benchmark).values).reshape(-1, len(benchmark.variables))
    standard_errors = uncertainty(outcome.model).band(benchmark.points.reshape(len(errors), -1))
    shares = np.mean(errors <= _Z * standard_errors, axis=0)
    return dict(zip(benchmark.variables, shares.tolist(), strict=True))


def _require_cost(name: str, value: object) -> None:
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise SetupError(f"The method's {name} is {value!r}. Return a finite number, zero or more.")


def _seconds(reported: dict[str, float], measured: float) -> dict[str, float]:
    """A run's seconds by section, and then their total.

    Args:
        reported: The method's own figures. What its "total" has beyond its sections becomes the section "other".
        measured: The time of the whole call, which counts if the method reports none.
    """
    for name, value in reported.items():
        _require_cost(f"seconds[{name!r}]", value)
    sections = dict.fromkeys(SECTIONS, 0.0)
    sections |= {str(name): float(value) for name, value in reported.items() if name != "total"}
    in_sections = sum(sections.values())
    total = max(in_sections, float(reported.get("total", 0))) or measured
    rest = total - in_sections
    if rest > 1e-6 * total:  # Less than that is rounding.
        sections["other"] = sections.get("other", 0.0) + rest
    return sections | {"total": total}


def _work(outcome: Outcome) -> float | None:
    """The cost in a count that does not depend on the machine: the method's own, or its model's, or its steps."""
    work = outcome.work
    if work is None:
        work = getattr(outcome.model, "work", None)
    if work is None:
        work = outcome.iterations or None
    if work is not None:
        _require_cost("work", work)
    return work


def _steps(outcome: Outcome, curve: ErrorCurve) -> int:
    """The steps that a run took: the most that the method, its curve or its model tells of."""
    state = getattr(outcome.model, "train_state", None)
    recorded = [row["step"] for row in curve.rows]
    return max([outcome.iterations, *recorded, getattr(state, "step", 0)])


def _add_scores(result: Result, benchmark: Benchmark, outcome: Outcome) -> None:
    """Add to a result how good the answer is."""
    solution = reference(benchmark)
    result["definition"] = definition(benchmark)
    result["measure"] = results.WORST_MEAN if benchmark.tolerance else results.RELATIVE_L2
    result["errors"] = solution.headline(outcome.prediction)
    result["unknowns"] = _unknowns(benchmark, outcome)
    for name, error in results.all_errors(result).items():
        if not np.isfinite(error):
            raise FloatingPointError(f"The method's answer for {name} is not finite.")
    result["metrics"] = solution.metrics(outcome.prediction)
    result["true_error"] = _true_error(benchmark, outcome)
    result["band_holds"] = _band_holds(benchmark, outcome)
    result["floor"] = viscous_floor(benchmark, outcome.viscosity)


def _add_solver_figures(result: Result, model: dde.Model | None) -> None:
    """Add to a result what only our own models tell. Any other method gets these keys too, with empty values."""
    diagnosis = getattr(model, "diagnosis", None)
    clock = getattr(model, "clock", None)
    net = getattr(model, "net", None)
    data = getattr(model, "data", None)
    result["trusted"] = getattr(diagnosis, "trusted", None)
    result["diagnosis"] = cast(DiagnosisRecord | None, describe(diagnosis))
    result["diagnosis_seconds"] = None if clock is None else clock.spent["diagnosis"]
    result["windows"] = len(getattr(net, "windows", [net]))
    result["stages"] = getattr(data, "stages", [])


def _draw(benchmark: Benchmark, outcome: Outcome, result: Result, folder: Path) -> None:
    """Add the sketch to the result, and write the plots. A picture that fails must not cost the run."""
    try:
        result["sketch"] = sketch(benchmark, outcome)
        write_plots(benchmark, outcome, result, folder)
    except StorageError:
        raise
    except Exception as error:
        warnings.warn(f"The plots in {folder} could not be drawn: {type(error).__name__}: {error}", stacklevel=2)


def _note_code(run: Run, folder: Path) -> Code:
    """Note in the folder which code this process has loaded, and return all the code that has worked on the run."""
    return folders.note_start(run, folder, provenance.loaded_code(run, _LOADED_BY_THE_SUITE))


def _make(
    run: Run, benchmark: Benchmark, method: Method, folder: Path, verbose: bool, say: Callable[[str], object]
) -> Result:
    """Call the method, score its outcome, write its model and plots, and return the result."""
    benchmark = checked(benchmark)
    curve = ErrorCurve(benchmark, run.seconds)
    with seeded(run.seed):
        task = Task(run, benchmark, callbacks=[Watcher(curve)], checkpoint=folder, verbose=verbose, progress=curve)
        outcome = method(task)

    with curve.paused() as measured:
        if not isinstance(outcome, Outcome):
            raise SetupError(f"{run.method!r} returned a {type(outcome).__name__}. Return an Outcome.")
        calibration = float(np.median([*curve.calibrations, machine.calibrate(1)]))
        say("Scoring against the exact solution and drawing the plots ...")
        outcome = replace(outcome, prediction=reference(benchmark).on_grid(outcome.prediction))
        result = results.header(run)
        result["code"] = _note_code(run, folder)
        result["status"] = "ok"
        _add_scores(result, benchmark, outcome)

    seconds = _seconds(outcome.seconds, measured)
    steps = _steps(outcome, curve)
    if curve.rows or outcome.model is not None:
        curve.end(steps, seconds["total"], result["errors"], outcome.model)
    result["work"] = _work(outcome)
    result["viscosity"] = outcome.viscosity
    result["iterations"] = int(steps)
    result["seconds"] = seconds
    result["calibration"] = calibration
    result["memory_mb"] = machine.peak_memory()
    result["settings"] = outcome.settings
    result["versions"] = machine.versions()
    result["hardware"] = machine.hardware()
    _add_solver_figures(result, outcome.model)
    result["history"] = curve.rows

    if isinstance(getattr(outcome.model, "net", None), OurNetwork):
        save(outcome.model, folder, overwrite=True)
    _draw(benchmark, outcome, result, folder)
    return result


def execute(
    run: Run, folder: Path, *, resume: bool = False, verbose: bool = False, say: Callable[[str], object] = str
) -> Result:
    """Make a run in a folder. A failure is recorded in its result.json, and raised.

    Args:
        run: The problem, the method, the preset, the seed and the budgets.
        folder: Where the result, the model, the plots and any checkpoint go.
        resume: Whether to continue from the folder's checkpoint, or return its finished result.
        verbose: Whether the method prints its progress.
        say: Is given the suite's own messages. By default they are dropped.

    Returns:
        What result.json holds.

    Raises:
        StorageError: If the folder holds a run that may not be continued or reused.
        SetupError: If the problem or the method is not what the suite needs.
    """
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
    benchmark = registry.find("problem", run.problem)
    method = registry.find("method", run.method)
    if not isinstance(benchmark, Benchmark) or not callable(method):
        raise SetupError(f"{run.problem!r} must be a suite Problem, and {run.method!r} a function of a Task.")
    if not resume:
        (folder / folders.STARTED).unlink(missing_ok=True)
    _note_code(run, folder)
    try:
        result = _make(run, benchmark, method, folder, verbose, say)
    except BaseException as error:
        _note_code(run, folder)  # The method may have imported more.
        if isinstance(error, Exception):
            results.write(folder, results.failure(run, f"{type(error).__name__}: {error}"))
        raise

    results.write(folder, result)  # It comes last, so its presence means that the run is over.
    (folder / checkpoints.FILE).unlink(missing_ok=True)
    (folder / folders.STARTED).unlink()
    return results.read(folder / results.FILE)
