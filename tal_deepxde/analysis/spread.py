"""Error bars, as a value that can be printed and stored."""

from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .. import parallel
from ..backend.autodiff import slope_at
from ..backend.variables import read
from ..errors import SetupError
from ..jets import VALUE
from ..nn.lifted import LiftedFNN
from ..problem.viscosity import Viscosity

_BLOCK = 2048  # points
STORED = ("names", "values", "errors", "correlation", "inseparable", "noise", "root", "readings")


@dataclass(frozen=True, eq=False)
class Spread:
    """Standard errors that the readings' noise causes. About 95% of fits lie within two of them.

    Attributes:
        names, values, errors: One for each entry of the unknowns. An error is infinite if the data do not fix it.
        correlation: Between those entries.
        inseparable: Each group of them that the data cannot tell apart.
        noise: The standard deviation of each `PointSetBC`, as stated or as estimated.
        root: A factor of the covariance of the network's weights, which is root·rootᵀ.
        readings: Each `PointSetBC`'s "points", "values", "output" and "wild" rows.
    """

    names: list[str]
    values: np.ndarray
    errors: np.ndarray
    correlation: np.ndarray
    inseparable: list[list[str]]
    noise: list[float]
    root: np.ndarray = field(repr=False)
    readings: list[dict[str, Any]] = field(repr=False)
    net: LiftedFNN = field(repr=False)
    variables: list[Any] = field(repr=False, default_factory=list)

    def of(self, unknown: Any) -> Any:
        """The standard error of a `dde.Variable` or an unknown `Viscosity`; or of an entry, by its name or row."""
        if isinstance(unknown, str | Integral):
            if unknown not in [*self.names, *range(len(self.names))]:
                raise SetupError(f"There is no unknown {unknown!r}. Choose from: {', '.join(self.names)}.")
            return float(self.errors[self.names.index(unknown) if isinstance(unknown, str) else int(unknown)])
        wanted, start = unknown.log_factor if isinstance(unknown, Viscosity) else unknown, 0
        for variable in self.variables:
            shape = tuple(variable.shape)
            own, start = self.errors[start : start + int(np.prod(shape))], start + int(np.prod(shape))
            if variable is wanted:
                return own.reshape(shape) if shape else float(own[0])
        raise SetupError(
            f"{unknown!r} was not fitted with this model. Give one of its unknowns or, if the model was loaded, "
            f"a name: {', '.join(self.names)}."
        )

    def band(self, x: Any) -> np.ndarray:
        """The solution's standard error at points (rows, columns), as (rows, outputs)."""
        x, columns = np.asarray(x, self.net.dtype), self.net.domain.columns
        if x.ndim != 2 or x.shape[1] != columns:
            raise SetupError(f"x has shape {x.shape}. Give one row for each point, with {columns} columns.")
        with parallel.shared_cores():
            return np.vstack(list(parallel.ordered(self._band, np.array_split(x, len(x) // _BLOCK + 1))))

    def _band(self, x: np.ndarray) -> np.ndarray:
        net = self.net
        visits: dict = {}
        if not len(x):
            return np.zeros((0, net.width))
        weights, errors = [read(w) for w in net.trained_weights], []
        raw = np.array(net.stack.forward(weights, VALUE, net.inputs(x, VALUE), visits))
        for j in range(net.width):
            gradient = np.empty((net.stack.size, len(x)), raw.dtype)
            net.stack.jacobian(weights, VALUE, visits, _by_last_layer(net, x, raw, j), gradient)
            errors.append(np.linalg.norm(gradient.T @ self.root, axis=1))
        return np.column_stack(errors)

    def table(self) -> pd.DataFrame:
        """Each unknown with its standard error, and its correlation with the others."""
        table = pd.DataFrame({"value": self.values, "standard error": self.errors}, self.names)
        correlations = pd.DataFrame(self.correlation, self.names, [f"with {name}" for name in self.names])
        return table.join(correlations) if len(table) > 1 else table

    def __str__(self) -> str:
        formats = ["{:.6g}".format, "{:.2g}".format, *["{:+.2f}".format] * len(self.names)]
        table = self.table()
        lines = [table.to_string(formatters=formats[: table.shape[1]])] if self.names else []
        for group in self.inseparable:
            lines.append(
                f"The data cannot tell apart: {', '.join(group)}."
                if group[1:]
                else f"The data do not determine {group[0]}."
            )
        return "\n".join([*lines, f"noise: {', '.join(f'{level:.2g}' for level in self.noise)}"])


def _by_last_layer(net: LiftedFNN, x: np.ndarray, raw: np.ndarray, output: int) -> np.ndarray:
    """One output's derivative by the last layer's values, shaped like them."""
    if net._output_transform is not None:
        return slope_at(lambda x, y: net.head(x, y)[:, output], x, raw[0].T).T[None]
    chosen = np.zeros_like(raw)
    chosen[0, output] = 1
    return net.head_transpose(VALUE, raw, chosen)
