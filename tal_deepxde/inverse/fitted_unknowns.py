"""The unknowns of a fit as the user knows them: under their own names, and in their own units."""

import inspect
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..backend import variables
from ..backend.types import UserFunction, Variable
from ..problem.ill_posed import idle_directions
from ..problem.viscosity import Viscosity
from ..training.batches import Batches

_INVOLVED = 1e-3  # the least product of two unknowns' shares in a direction that nothing determines


@dataclass(frozen=True, eq=False)
class FittedUnknowns:
    """The part of a `Covariance` that describes the unknowns. Each attribute is as it is there."""

    names: list[str]
    values: np.ndarray
    errors: np.ndarray
    correlation: np.ndarray
    inseparable: list[list[str]]
    rival: np.ndarray | None


def entry_names(pde: UserFunction, unknowns: Sequence[Variable]) -> list[str]:
    """A name for each scalar entry of the unknowns: as the user's `pde` calls them, where that can be seen."""
    in_scope: dict[str, object] = {}
    with suppress(TypeError, ValueError):  # It is no plain function.
        closure = inspect.getclosurevars(pde)
        in_scope = {**closure.globals, **closure.nonlocals}

    name_by_id = {}
    for name, value in in_scope.items():
        variable = value.log_factor if isinstance(value, Viscosity) else value
        name_by_id[id(variable)] = name

    names = []
    for k, unknown in enumerate(unknowns):
        name = name_by_id.get(id(unknown), f"unknown {k}")
        for index in np.ndindex(*unknown.shape):
            names.append(f"{name}{list(index)}" if index else name)
    return names


def _inseparable_groups(names: list[str], inseparable: np.ndarray) -> list[list[str]]:
    """Gather the entries that are not determined into groups, given which pairs of them cannot be told apart."""
    labels = connected_components(inseparable)[1]
    undetermined = np.diag(inseparable)
    groups = []
    for label in np.unique(labels[undetermined]):
        groups.append([names[k] for k in np.flatnonzero(labels == label)])
    return groups


def fitted_unknowns(
    data: Batches, unknowns: Sequence[Variable], root: np.ndarray, inseparable: np.ndarray
) -> FittedUnknowns:
    """Describe the unknowns at their present values.

    Args:
        root: A factor of their covariance root·rootᵀ, with a row for each scalar entry.
        inseparable: Which pairs of entries share a direction that the data do not determine.
    """
    names = entry_names(data.pde, unknowns)
    values = variables.flatten(unknowns).astype(float) if unknowns else np.zeros(0)
    rival = None if data.rival is None else np.array(data.rival)

    # An unknown viscosity ν is fitted through the logarithm s of a factor on it. The user is told of ν, and dν = ν·ds.
    root = root.copy(order="K")
    row = 0
    for unknown in unknowns:
        if data.viscosity is not None and unknown is data.viscosity.log_factor:
            viscosity = float(data.viscosity)
            if rival is not None:
                rival[row] = viscosity * np.exp(rival[row] - values[row])
            values[row] = viscosity
            root[row] *= values[row]
        row += variables.size(unknown)

    idle = idle_directions(data.problem.whole, unknowns)
    inseparable = inseparable | (np.abs(idle @ idle.T) > _INVOLVED)
    errors = np.linalg.norm(root, axis=1)
    undetermined = np.diag(inseparable)
    with np.errstate(all="ignore"):
        correlation = root @ root.T / np.outer(errors, errors)
    return FittedUnknowns(
        names=names,
        values=values,
        errors=np.where(undetermined, np.inf, errors),
        correlation=np.where(undetermined | undetermined[:, None], np.nan, correlation),
        inseparable=_inseparable_groups(names, inseparable),
        rival=rival,
    )
