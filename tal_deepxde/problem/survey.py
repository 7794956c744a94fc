"""Which derivatives a user's function needs."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..backend.pointwise import Pointwise, pointwise
from ..backend.reading import Errors, read
from ..backend.variables import assign
from ..backend.variables import read as current
from ..jets import streams_for


@contextmanager
def _nonzero(variables: Sequence[Any]) -> Iterator[None]:
    """A coefficient that is zero now may not stay so, and must not hide the term that it scales."""
    saved = [(v, value) for v in variables if (value := current(v)).dtype.kind == "f"]
    try:
        for variable, value in saved:
            assign(variable, np.where(value == 0, 0.37, value * 1.37))
        yield
    finally:
        for variable, value in saved:
            assign(variable, value)


def _couples(operator: Pointwise, x: np.ndarray, jet: np.ndarray, extras: np.ndarray) -> bool:
    """Change the points of the first row, and see whether the other rows do."""
    jet = np.abs(np.tanh(jet)) + 0.5
    before = operator.values(x, jet, extras)
    if not before.size or len(x) % before.shape[1]:  # refused later, for its shape
        return False
    jet[..., :: before.shape[1]] *= 30
    return not np.allclose(operator.values(x, jet, extras)[:, 1:], before[:, 1:], rtol=1e-6, atol=0, equal_nan=True)


class Survey:
    """Which derivatives a function of (x, y, extras) needs, found by trying all up to its order.

    Attributes:
        reading: Its order, its errors' widths and the variables that it reads.
        on: Gives the function on any streams.
        full: The function on every derivative up to its order.
        streams: The fewest streams that give the same errors.
        couples: Whether a row depends on other rows' points, as a mean over the points does.
        used: Whether each stream of `full` matters, for each output.
        used_by_row: Whether it matters to each column of errors, as (columns, streams).
    """

    def __init__(self, function: Errors, x: np.ndarray, extras: np.ndarray, outputs: int, layout: int | None) -> None:
        self.reading = read(function, x, extras, outputs, layout)
        depth = self.reading.order
        every = streams_for(combinations_with_replacement(range(x.shape[1]), depth))
        self.on = cache(lambda streams: pointwise(function, self.reading, streams, layout))
        self.full = self.on(every)
        rng = np.random.default_rng(0)
        jet = rng.normal(size=(len(every), outputs, len(x))) * 10 ** rng.uniform(-3, 4, len(x))
        jet[0, :, ::2] = np.abs(jet[0, :, ::2])  # densities and depths
        with _nonzero(self.reading.variables):
            self.errors, effect, _ = self.full.linearized(x, jet.astype(x.dtype), extras)
        self.couples = self.reading.formulas is None and _couples(self.full, x, jet.astype(x.dtype), extras)
        valid = np.isfinite(effect).all(axis=(0, 1, 2))
        effect = effect[..., valid] if valid.any() else effect
        self.used = (effect != 0).any(axis=(0, 3))
        self.used_by_row = (effect != 0).any(axis=(2, 3))
        needed = [stream[0] for stream, used in zip(every, self.used, strict=True) if used.any()]
        self.streams = streams_for(needed)
        # In two dimensions, one stream serves if u_xx and u_yy only ever occur as their sum.
        xx, yy = ((0, 0),), ((1, 1),)
        if x.shape[1] == 3 and depth == 2 and xx in self.streams and yy in self.streams:
            a, b = effect[:, every.index(xx)], effect[:, every.index(yy)]
            if np.allclose(a, b, rtol=8 * np.finfo(x.dtype).eps, atol=0):
                self.streams = (*(s for s in self.streams if s not in (xx, yy)), xx + yy)
