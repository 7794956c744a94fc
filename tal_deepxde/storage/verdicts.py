"""A model's diagnosis, as it is stored with the weights that it judged."""

from dataclasses import asdict
from math import nan
from typing import TypeVar, cast

from ..analysis.diagnostics import Diagnosis
from ..backend import dde
from ..inverse.misfits import Misfit
from ..training.verdict import Diagnosed
from .settings_records import Record

Frozen = TypeVar("Frozen")


def unchecked(model: Diagnosed) -> Diagnosis:
    """The diagnosis of a loaded model that was saved with none, or whose network has changed since."""
    return Diagnosis(
        residual=nan,
        conservation=nan,
        initial=None,
        boundary=None,
        smallest_jacobian=nan,
        change=None,
        tolerance=model.tolerance,
        finding="The answer is unchecked: no verdict on these weights was saved.",
        problems=("a loaded model has no equation. Call tal.diagnose(model, data).",),
    )


def diagnosis_record(model: dde.Model) -> Record | None:
    """The model's diagnosis under the names of its public fields, or None if it has none."""
    if not isinstance(model, Diagnosed) or model.examiner is None:
        return None
    return asdict(model.diagnosis)


def _made(kind: type[Frozen], record: Record) -> Frozen:
    """JSON has turned its tuples into lists."""
    return kind(**{name: tuple(value) if isinstance(value, list) else value for name, value in record.items()})


def diagnosis_from(record: Record) -> Diagnosis:
    misfits = [_made(Misfit, misfit) for misfit in cast(list[Record], record["misfits"])]
    return _made(Diagnosis, record | {"misfits": misfits})
