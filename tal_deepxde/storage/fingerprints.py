"""What tells one problem from another: its residuals and their derivatives point by point, and its observations.

A mean loss does not. It hardly changes with a small term, or with other observations of the same quantity.
"""

from collections.abc import Callable
from typing import TypedDict

import numpy as np

from ..training.lifted_pde import LiftedPDE
from ..training.loss_terms import LossTerm

TERMS = "equation or conditions"  # what is said to differ, if the observations and their noise do not
_MOST_POINTS = 512  # of a term that works on any points
_ROUNDING = 1e-5  # Another processor or framework changes the entries by less than this, on average.


class Fingerprint(TypedDict):
    """A problem's fingerprint, as a checkpoint stores it."""

    terms: list[np.ndarray]  # for each, (entries, points)
    readings: list[np.ndarray]  # for each set of observations, rows (point, value)
    noise: list[float | None]  # and its stated level


def _of_term(part: LossTerm, x: np.ndarray, point_data: np.ndarray, outputs: int) -> np.ndarray:
    """Its residuals and their derivatives on a random jet. An untrained network's is too smooth to show a viscosity."""
    if part.term.row_size == 1:
        stride = -(-len(x) // _MOST_POINTS)
        x = x[::stride]
        point_data = point_data[::stride]
    jet = np.random.default_rng(0).normal(size=(len(part.operator.layout), outputs, len(x))).astype(x.dtype)
    with np.errstate(all="ignore"):
        residuals, by_jet, _ = part.operator.linearized(x, jet, point_data)
    entries = np.vstack([np.tile(residuals, len(x) // residuals.shape[1]), by_jet.reshape(-1, len(x))])
    finite: np.ndarray = np.nan_to_num(entries, posinf=0, neginf=0)
    return finite


def fingerprint(data: LiftedPDE) -> Fingerprint:
    batch = data.draw(0)
    sets = data.problem.observations
    return Fingerprint(
        terms=[
            _of_term(part, batch.x[part.rows], batch.point_data[part.rows], data.net.output_count)
            for part in data.loss_terms
        ],
        readings=[np.column_stack([observations.points, observations.values]) for observations in sets],
        noise=[observations.given_noise for observations in sets],
    )


def _equal_but_for_rounding(ours: np.ndarray, stored: np.ndarray) -> bool:
    """Whether, in each row, the mean relative difference is that of rounding."""
    if ours.shape != stored.shape:
        return False
    sizes = np.abs(ours, dtype=float) + np.abs(stored)
    typical = np.median(sizes, axis=1, keepdims=True)
    # Terms that cancel leave only their rounding, so each row has a share of the largest as its least size.
    least = typical + 1e-6 * typical.max() + 1e-300
    return bool((np.abs(ours - stored) / (sizes + least)).mean(axis=1).max() < _ROUNDING)


def _all_match(
    ours: list[np.ndarray], stored: list[np.ndarray], match: Callable[[np.ndarray, np.ndarray], bool]
) -> bool:
    return len(ours) == len(stored) and all(map(match, ours, stored))


def differences(ours: Fingerprint, stored: Fingerprint) -> list[str]:
    """The first thing that differs between two fingerprints, in words. The list is empty if nothing does."""
    if not _all_match(ours["readings"], stored["readings"], np.array_equal):
        return ["observations"]
    if ours["noise"] != stored["noise"]:
        return ["noise levels"]
    if not _all_match(ours["terms"], stored["terms"], _equal_but_for_rounding):
        return [TERMS]
    return []
