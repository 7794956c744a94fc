"""Error bars, as a value that can be printed and stored."""

from dataclasses import dataclass, field
from itertools import takewhile
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .. import parallel
from ..backend.autodiff import slope_at
from ..backend.variables import read
from ..errors import SetupError
from ..geometry.extrapolation import rows_beyond
from ..jets import VALUE
from ..nn.lifted import LiftedFNN
from ..nn.slabs import OurNetwork, by_slab, networks_of
from ..problem.viscosity import Viscosity

_BLOCK = 2048  # points
STORED = ("names", "values", "errors", "correlation", "inseparable", "noise", "root", "readings", "widened", "rival")


@dataclass(frozen=True, eq=False)
class Covariance:
    """Standard errors that the readings' noise causes. About 95% of fits lie within two of them.

    Attributes:
        names, values, errors: One for each entry of the unknowns. An error is infinite if the data do not fix it.
        correlation: Between those entries.
        inseparable: Each group of them that the data cannot tell apart.
        noise: The standard deviation of each set of readings, as stated or as estimated.
        root: A factor of the covariance of the network's weights, which is root·rootᵀ.
        readings: Each set's "points", "values", "fitted" values, "wild" rows and "output". An operator's is None.
        widened: The factor on each error, for misfits that are correlated or differ between sensors.
        rival: Other values that fit about as well, if any were found.
    """

    names: list[str]
    values: np.ndarray
    errors: np.ndarray
    correlation: np.ndarray
    inseparable: list[list[str]]
    noise: list[float]
    root: np.ndarray = field(repr=False)
    readings: list[dict[str, Any]] = field(repr=False)
    net: OurNetwork = field(repr=False)
    variables: list[Any] = field(repr=False, default_factory=list)
    widened: Any = 1.0
    rival: np.ndarray | None = None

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

    def band(self, x: Any, *, extrapolate: bool = False) -> np.ndarray:
        """The solution's standard error at points (rows, columns), as (rows, outputs). It is NaN where `predict` is."""
        x, columns = np.asarray(x, self.net.dtype), self.net.domain.columns
        if x.ndim != 2 or x.shape[1] != columns:
            raise SetupError(f"x has shape {x.shape}. Give one row for each point, with {columns} columns.")
        with parallel.shared_cores():
            parts = np.array_split(x, len(x) // _BLOCK + 1)
            errors = parallel.ordered(lambda own: by_slab(networks_of(self.net), own, self._band), parts)
            band = np.hstack(list(errors)).T
        if not extrapolate:
            band[rows_beyond(self.net.domain, x)] = np.nan
        return band

    def _band(self, net: LiftedFNN, x: np.ndarray) -> np.ndarray:
        """(outputs, points)."""
        first = sum(own.stack.size for own in takewhile(lambda own: own is not net, networks_of(self.net)))
        visits: dict = {}
        if not len(x):
            return np.zeros((net.width, 0))
        weights, errors = [read(w) for w in net.trained_weights], []
        raw = np.array(net.stack.forward(weights, VALUE, net.inputs(x, VALUE), visits))
        for j in range(net.width):
            gradient = np.empty((net.stack.size, len(x)), raw.dtype)
            net.stack.jacobian(weights, VALUE, visits, _by_last_layer(net, x, raw, j), gradient)
            errors.append(np.linalg.norm(gradient.T @ self.root[first : first + net.stack.size], axis=1))
        return np.array(errors)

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
        if wider := [
            f"{n} {f:.1f} times"
            for n, f in zip(self.names, np.resize(self.widened, len(self.names)), strict=True)
            if f >= 1.05
        ]:
            lines.append(f"The misfits are not independent and alike, so the errors are widened: {', '.join(wider)}.")
        if self.rival is not None:
            pairs = zip(self.names, self.rival, strict=True)
            lines.append(f"A second fit is about as good: {', '.join(f'{name} = {v:.4g}' for name, v in pairs)}.")
        return "\n".join([*lines, f"noise: {', '.join(f'{level:.2g}' for level in self.noise)}"])


def _by_last_layer(net: LiftedFNN, x: np.ndarray, raw: np.ndarray, output: int) -> np.ndarray:
    """One output's derivative by the last layer's values, shaped like them."""
    if net._output_transform is not None:
        return slope_at(lambda x, y: net.head(x, y)[:, output], x, raw[0].T).T[None]
    chosen = np.zeros_like(raw)
    chosen[0, output] = 1
    return net.head_transpose(VALUE, raw, chosen)
