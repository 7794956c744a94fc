"""A model's diagnosis, as it is stored with the weights that it judged."""

from dataclasses import asdict
from math import nan
from typing import Any

from ..analysis.diagnostics import Diagnosis
from ..inverse.misfits import Misfit
from ..training.verdict import Diagnosed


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


def described_diagnosis(model: Any) -> dict[str, Any] | None:
    """The model's diagnosis as plain values, or None if it has none."""
    return None if getattr(model, "examiner", None) is None else asdict(model.diagnosis)


def _with_tuples(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in fields.items()}


def stored_diagnosis(described: dict[str, Any]) -> Diagnosis:
    """The inverse of `described_diagnosis`."""
    misfits = [Misfit(**_with_tuples(misfit)) for misfit in described["misfits"]]
    return Diagnosis(**_with_tuples(described | {"misfits": misfits}))
