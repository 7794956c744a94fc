"""What tells one problem from another: each term's errors and their derivatives, point by point, and its readings.

A mean loss does not. It hardly changes with a small term, or with other readings of the same quantity.
"""

from typing import Any

import numpy as np

from ..training.lifted_pde import LiftedPDE
from ..training.parts import Part

TERMS = "equation or conditions"  # what is said to differ, if the readings and their noise do not
_ROWS = 512  # of a term that works on any points
_ROUNDING = 1e-5  # Another processor or framework changes the entries by less than this, on average.


def _sample(part: Part, x: np.ndarray, point_data: np.ndarray, outputs: int) -> np.ndarray:
    """(entries, points). The jet is random, as an untrained network's is too smooth to show a viscous term."""
    if part.term.row_size == 1:
        stride = -(-len(x) // _ROWS)
        x, point_data = x[::stride], point_data[::stride]
    jet = np.random.default_rng(0).normal(size=(len(part.operator.layout), outputs, len(x))).astype(x.dtype)
    with np.errstate(all="ignore"):
        errors, by_jet, _ = part.operator.linearized(x, jet, point_data)
    entries = [np.tile(errors, len(x) // errors.shape[1]), by_jet.reshape(-1, len(x))]
    return np.nan_to_num(np.vstack(entries), posinf=0, neginf=0)


def fingerprint(data: LiftedPDE) -> dict[str, Any]:
    x, _, point_data = data.draw(0)
    return {
        "terms": [_sample(part, x[part.rows], point_data[part.rows], data.net.width) for part in data.parts],
        "readings": [np.column_stack([r.places, r.values]) for r in data.problem.observations],
        "noise": [readings.given_noise for readings in data.problem.observations],
    }


def _alike(ours: np.ndarray, stored: np.ndarray) -> bool:
    if ours.shape != stored.shape:
        return False
    sizes = np.abs(ours, dtype=float) + np.abs(stored)
    # Terms that cancel leave only their rounding, so each entry has a share of the largest as its least size.
    least = np.median(sizes, axis=1, keepdims=True) + 1e-6 * np.median(sizes, axis=1).max() + 1e-300
    return bool((np.abs(ours - stored) / (sizes + least)).mean(axis=1).max() < _ROUNDING)


def differences(ours: dict[str, Any], stored: dict[str, Any]) -> list[str]:
    """What differs between two fingerprints, in words."""

    def same(name: str, test: Any) -> bool:
        return len(ours[name]) == len(stored[name]) and all(map(test, ours[name], stored[name]))

    if not same("readings", np.array_equal):
        return ["readings"]
    if ours["noise"] != stored["noise"]:
        return ["noise levels"]
    return [] if same("terms", _alike) else [TERMS]
