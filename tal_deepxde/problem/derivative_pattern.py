"""Which derivatives a user's function needs."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..backend.formulas import Formula, can_jump, gradient
from ..backend.pointwise import Pointwise, pointwise
from ..backend.tracing import Errors, read
from ..backend.variables import assign
from ..backend.variables import read as current
from ..jets import JetLayout, layout_for


@contextmanager
def _in_general_position(variables: Sequence[Any]) -> Iterator[None]:
    """Coefficients that are zero or equal now may not stay so, and must not hide a term. Each moves by its own."""
    saved = [(v, value) for v in variables if (value := current(v)).dtype.kind == "f"]
    rng = np.random.default_rng(0)
    try:
        for variable, value in saved:
            change = rng.uniform(0.1, 0.6, value.shape)
            assign(variable, np.where(value == 0, change, value * (1 + change)))
        yield
    finally:
        for variable, value in saved:
            assign(variable, value)


def _couples(
    operator: Pointwise, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray, points_per_row: int | None
) -> bool:
    """Leave out half the rows' points, or change the first row's, and see whether the other rows change."""
    jet = np.abs(np.tanh(jet)) + 0.5
    before = operator.values(x, jet, point_data)
    if not before.size or len(x) % before.shape[1]:  # refused later, for its shape
        return False
    rows = before.shape[1]
    if points_per_row is not None and rows > 1:
        half = np.arange(len(x)) % rows < rows // 2
        fewer, rounding = operator.values(x[half], jet[..., half], point_data[half]), 1e-5 * np.abs(before).mean()
        if not np.allclose(fewer, before[:, : rows // 2], rtol=1e-4, atol=np.nan_to_num(rounding), equal_nan=True):
            return True
    jet[..., ::rows] *= 30
    return not np.allclose(operator.values(x, jet, point_data)[:, 1:], before[:, 1:], rtol=1e-6, atol=0, equal_nan=True)


def _written(slopes: list[dict[Any, Formula]], layout: JetLayout, outputs: int) -> np.ndarray:
    """(columns, derivatives, outputs): what the formulas read. A sample may miss a term of small support."""
    written = np.zeros((len(slopes), len(layout), outputs), bool)
    for column, by_symbol in enumerate(slopes):
        for (source, _, output), slope in by_symbol.items():
            if (source,) in layout and slope.number != 0:
                written[column, layout.index((source,)), output] = True
    return written


def _switched_apart(slopes: list[dict[Any, Formula]], bends: JetLayout) -> bool:
    """Whether the coefficients of u_xx, u_yy and so on may differ in a part that a sample misses."""
    for by_symbol in slopes:
        own = [{label[1:]: s for label, s in by_symbol.items() if label[0] == d} for (d,) in bends]
        if any(other != own[0] for other in own) and can_jump([s for each in own for s in each.values()]):
            return True
    return False


class DerivativePattern:
    """Which derivatives a function of (x, y, point data) needs, found by trying all up to its order."""

    def __init__(
        self,
        function: Errors,
        x: np.ndarray,
        point_data: np.ndarray,
        outputs: int,
        points_per_row: int | None,
        parameters: Sequence[int] = (),
    ) -> None:
        """Nothing is differentiated by the columns of the `parameters`."""
        self.traced = read(
            function, x, point_data, outputs, points_per_row
        )  # its order, its errors' widths and its variables
        depth = self.traced.order
        every = layout_for(combinations_with_replacement((k for k in range(x.shape[1]) if k not in parameters), depth))
        self.on = cache(
            lambda layout: pointwise(function, self.traced, layout, points_per_row)
        )  # it, on any derivatives
        self.full = self.on(every)  # on every derivative up to its order
        rng = np.random.default_rng(0)
        jet = rng.normal(size=(len(every), outputs, len(x))) * 10 ** rng.uniform(-3, 4, len(x))
        jet[0, :, ::2] = np.abs(jet[0, :, ::2])  # densities and depths
        with _in_general_position(self.traced.variables):
            self.errors, effect, _ = self.full.linearized(x, jet.astype(x.dtype), point_data)
        # Whether a row depends on other rows' points, as a mean over them or their number does.
        self.couples = self.traced.formulas is None and _couples(
            self.full, x, jet.astype(x.dtype), point_data, points_per_row
        )
        valid = np.isfinite(effect).all(axis=(0, 1, 2))
        effect = effect[..., valid] if valid.any() else effect
        slopes = [gradient(formula) for formula in self.traced.formulas or ()]
        self.used_by_row = (effect != 0).any(axis=3)  # (columns of errors, derivatives of `full`, outputs)
        if slopes:
            self.used_by_row |= _written(slopes, every, outputs)
        self.used = self.used_by_row.any(axis=0)  # whether each derivative matters, for each output
        self.derivatives = [diff_op[0] for diff_op, used in zip(every, self.used, strict=True) if used.any()]
        self.layout = layout_for(self.derivatives)  # the fewest that give the same errors
        # One derivative serves if u_xx, u_yy and so on only ever occur as their sum.
        bends = tuple(diff_op for diff_op in self.layout if len(diff_op[0]) == 2 and len(set(diff_op[0])) == 1)
        if depth == 2 and len(bends) > 1:
            first, *others = (effect[:, every.index(diff_op)] for diff_op in bends)
            alike = all(np.allclose(first, other, rtol=8 * np.finfo(x.dtype).eps, atol=0) for other in others)
            if alike and not _switched_apart(slopes, bends):
                self.layout = (*(s for s in self.layout if s not in bends), tuple(d for (d,) in bends))
