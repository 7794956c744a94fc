"""`Covariance`: the error bars of a fit, as a value that can be queried, printed and stored."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import TypedDict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import parallel
from ..backend.autodiff import slope_at
from ..backend.types import Variable
from ..backend.variables import read
from ..errors import SetupError
from ..geometry.extrapolation import rows_beyond
from ..jets import VALUE
from ..nn.lifted import LiftedFNN
from ..nn.slabs import OurNetwork, by_slab, networks_of
from ..problem.viscosity import Viscosity

_BLOCK = 2048  # the most points whose gradients are held at once
_UNDETERMINED = 0.1  # of a fitted output's range. A larger standard error leaves little known of it.
_FLAT = 0.1  # of an output's size: the least that counts as its range
_NOTABLE_WIDENING = 1.05  # A smaller factor on an error bar is not printed.

# The fields of `Covariance` that are saved with a model.
STORED_FIELDS = (
    "names",
    "values",
    "errors",
    "correlation",
    "inseparable",
    "noise",
    "root",
    "readings",
    "widened",
    "rival",
    "fields",
)


class FittedObservations(TypedDict):
    """One set of observations, with the fit's values at its points. It is a plain dictionary, so it can be stored."""

    points: np.ndarray  # (observations, columns)
    values: np.ndarray  # as observed
    fitted: np.ndarray
    wild: list[int]  # the rows of the outliers
    output: int | None  # the output that was observed, or None if an operator was


@dataclass(frozen=True, eq=False)
class Covariance:
    """The standard errors of a fit that the observations' noise causes. About 95% of fits lie within two of them.

    Attributes:
        names: One for each scalar entry of the unknowns.
        values: The fitted value of each entry.
        errors: The standard error of each entry. It is infinite if the data do not determine that entry.
        correlation: The correlation matrix of the entries.
        inseparable: Each group of entries that the data cannot tell apart.
        noise: The standard deviation of each set of observations, as stated or as estimated.
        root: A factor of the covariance of the network's weights, which is root·rootᵀ.
        readings: Each set of observations, with its fitted values and its outliers.
        net: The network that was fitted.
        variables: The unknowns themselves. A loaded model has none.
        widened: The factor on each error, for misfits that are correlated or differ between sensors.
        rival: Other values that fit about as well, if any were found.
        fields: The outputs that have no equation of their own, and were fitted. `band` gives their standard errors.
    """

    names: list[str]
    values: np.ndarray
    errors: np.ndarray
    correlation: np.ndarray
    inseparable: list[list[str]]
    noise: list[float]
    root: np.ndarray = field(repr=False)
    readings: list[FittedObservations] = field(repr=False)
    net: OurNetwork = field(repr=False)
    variables: list[Variable] = field(repr=False, default_factory=list)
    widened: np.ndarray | float = 1.0
    rival: np.ndarray | None = None
    fields: Sequence[int] = ()

    def of(self, unknown: Variable | Viscosity | str | int) -> float | np.ndarray:
        """The standard error of one unknown.

        Args:
            unknown: A `dde.Variable` or an unknown `Viscosity`; or one entry, by its name or its row in `table()`.

        Returns:
            A number, or an array of the variable's shape if that is no scalar.

        Raises:
            SetupError: If the fit has no such unknown.
        """
        if isinstance(unknown, str | Integral):
            return self._of_entry(unknown)

        wanted = unknown.log_factor if isinstance(unknown, Viscosity) else unknown
        start = 0
        for variable in self.variables:
            shape = tuple(variable.shape)
            stop = start + math.prod(shape)
            if variable is wanted:
                errors = self.errors[start:stop]
                return errors.reshape(shape) if shape else float(errors[0])
            start = stop
        raise SetupError(
            f"{unknown!r} was not fitted with this model. Give one of its unknowns or, if the model was loaded, "
            f"a name: {', '.join(self.names)}."
        )

    def _of_entry(self, entry: str | Integral) -> float:
        if entry not in [*self.names, *range(len(self.names))]:
            raise SetupError(f"There is no unknown {entry!r}. Choose from: {', '.join(self.names)}.")
        row = self.names.index(entry) if isinstance(entry, str) else int(entry)
        return float(self.errors[row])

    def band(self, x: ArrayLike, *, extrapolate: bool = False) -> np.ndarray:
        """The solution's standard error, |rootᵀ·∇u| with the gradient of u with respect to the weights.

        Args:
            x: Points, (rows, columns).
            extrapolate: Also answer beyond the domain. Otherwise the result is NaN there, as that of `predict` is.

        Returns:
            An array (rows, outputs).
        """
        points = np.asarray(x, self.net.dtype)
        columns = self.net.domain.columns
        if points.ndim != 2 or points.shape[1] != columns:
            raise SetupError(f"x has shape {points.shape}. Give one row for each point, with {columns} columns.")

        def band_of_block(block: np.ndarray) -> np.ndarray:
            return by_slab(networks_of(self.net), block, self._band_in_slab)

        blocks = np.array_split(points, len(points) // _BLOCK + 1)
        with parallel.shared_cores():
            band = np.hstack(list(parallel.ordered(band_of_block, blocks))).T
        if not extrapolate:
            band[rows_beyond(self.net.domain, points)] = np.nan
        return band

    @cached_property
    def _sample(self) -> tuple[np.ndarray, np.ndarray]:
        """Points all over the domain, and the `band` there over each output's range, or over its size if it is flat."""
        domain = self.net.domain
        x = domain.from_unit(domain.even_points(_BLOCK))
        values = self.net.evaluate(x)
        ranges = np.maximum(np.ptp(values, axis=0), _FLAT * np.abs(values).max(axis=0))
        return x, self.band(x) / (ranges + 1e-30)

    @property
    def mean_band(self) -> np.ndarray:
        """For each output, the mean of its standard error over the domain, divided by its range."""
        _, band = self._sample
        return np.asarray(band.mean(axis=0))

    def _on_a_field(self, output: int) -> str:
        """How well the observations determine a fitted output, and where they do not."""
        x, band = self._sample
        sentence = f"Output {output} was fitted. Its standard error is {np.median(band[:, output]):.1%} of its range"
        is_undetermined = band[:, output] > _UNDETERMINED
        if not is_undetermined.any():
            return f"{sentence}, as a median, and at most {band[:, output].max():.1%}."
        place = self.net.domain.in_words(x[band[:, output].argmax()])
        return (
            f"{sentence}, as a median. The observations do not determine it on {is_undetermined.mean():.1%} of the "
            f"domain, and least near {place}."
        )

    def _root_of_slab(self, net: LiftedFNN) -> np.ndarray:
        """The rows of `root` that belong to the weights of one time slab's network."""
        start = 0
        for earlier in networks_of(self.net):
            if earlier is net:
                break
            start += earlier.stack.size
        return self.root[start : start + net.stack.size]

    def _band_in_slab(self, net: LiftedFNN, x: np.ndarray) -> np.ndarray:
        """The solution's standard error at points of one time slab, as (outputs, points)."""
        if len(x) == 0:
            return np.zeros((net.output_count, 0))
        root = self._root_of_slab(net)
        weights = [read(weight) for weight in net.trained_weights]
        tape = net.stack.taped(weights, VALUE, net.inputs(x, VALUE))
        last_layer = tape.jet
        errors = []
        for output in range(net.output_count):
            cotangent = _derivative_by_last_layer(net, x, last_layer, output)
            gradients = np.empty((net.stack.size, len(x)), last_layer.dtype)
            tape.jacobian(cotangent, gradients)
            errors.append(np.linalg.norm(gradients.T @ root, axis=1))
        return np.array(errors)

    def table(self) -> pd.DataFrame:
        """A row for each entry of the unknowns: its value, its standard error, and its correlation with the others."""
        table = pd.DataFrame({"value": self.values, "standard error": self.errors}, index=self.names)
        if len(table) <= 1:
            return table
        headings = [f"with {name}" for name in self.names]
        return table.join(pd.DataFrame(self.correlation, index=self.names, columns=headings))

    def __str__(self) -> str:
        lines = []
        if self.names:
            table = self.table()
            correlation_formats = ["{:+.2f}".format] * (table.shape[1] - 2)
            lines.append(table.to_string(formatters=["{:.6g}".format, "{:.2g}".format, *correlation_formats]))

        for group in self.inseparable:
            if len(group) > 1:
                lines.append(f"The data cannot tell apart: {', '.join(group)}.")
            else:
                lines.append(f"The data do not determine {group[0]}.")

        widened = []
        for name, factor in zip(self.names, np.resize(self.widened, len(self.names)), strict=True):
            if factor >= _NOTABLE_WIDENING:
                widened.append(f"{name} {factor:.1f} times")
        if widened:
            lines.append(f"The misfits are not independent and alike, so the errors are widened: {', '.join(widened)}.")

        if self.rival is not None:
            rival_values = [f"{name} = {value:.4g}" for name, value in zip(self.names, self.rival, strict=True)]
            lines.append(f"A second fit is about as good: {', '.join(rival_values)}.")

        lines += map(self._on_a_field, self.fields)
        noise_levels = [f"{level:.2g}" for level in self.noise]
        lines.append(f"noise: {', '.join(noise_levels)}")
        return "\n".join(lines)


def _derivative_by_last_layer(net: LiftedFNN, x: np.ndarray, last_layer: np.ndarray, output: int) -> np.ndarray:
    """One output's derivative with respect to the last layer's values. Both are (1, outputs, points)."""
    derivative: np.ndarray
    if net._output_transform is not None:  # That is the user's code, so the framework must differentiate it.
        derivative = slope_at(lambda x, y: net.head(x, y)[:, output], x, last_layer[0].T).T[None]
    else:
        cotangent = np.zeros_like(last_layer)
        cotangent[0, output] = 1
        derivative = net.head_transpose(VALUE, last_layer, cotangent)
    return derivative
