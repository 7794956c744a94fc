"""The error of a steady solution at the nodes of cells that follow it."""

from dataclasses import dataclass

import numpy as np

from ....errors import IllPosedNearby, UnstableLinearization
from ....geometry.cells import Cells, triangulate
from ..linearized_pde import LinearizedPDE
from .conditions import Conditions, Rows
from .elements import Elements, conservation_form
from .loads import loads
from .system import System

_AMBIGUOUS = 0.02  # of a function of size one, as a mean


@dataclass(frozen=True, eq=False)
class SteadyError:
    """Arrays are (nodes, outputs), in the field's units."""

    cells: Cells
    error: np.ndarray
    from_conditions: np.ndarray
    from_viscosity: np.ndarray
    unexplained: float  # the net residual that no error accounts for, as where the conditions contradict the source
    completed: bool  # whether the network's own values stood in for a condition that is not given
    floating: tuple[int, ...]  # the outputs that count only up to a constant


def steady_error(field: LinearizedPDE, nodes: int) -> SteadyError:
    """Readings are called on only as far as the conditions leave the solution open: first those on the boundary."""
    cells = triangulate(field.domain, field.values, nodes)
    # TensorFlow's higher derivatives of a power are NaN at zero, which is often a node.
    jet, elements = np.nan_to_num(field.jet(cells.nodes)), Elements(cells, field.width)
    values, form = field.values_in(jet), conservation_form(field, cells.nodes, jet)
    of_the_residual, viscous = np.split(loads(field, cells, jet), 2, axis=1)
    equation = Rows(elements.equation(form, values), (of_the_residual + viscous).ravel())
    if not np.isfinite(equation.misfit).all():
        raise FloatingPointError
    conditions = Conditions(field, elements)
    floating = field.problem.floating_outputs(term for term in field.problem.terms if term.kind != "data")
    diffuses = np.any([matrices.any(axis=(0, 1)) for derivative, matrices in form.items() if len(derivative) == 2], 0)
    rows = [*conditions.built_in()]
    for output in np.flatnonzero(floating).tolist():
        floating[output] = conditions.uncovered(rows, output).all()
    rows += conditions.periodic()
    rows += [own for c in field.problem.conditions if c.kind != "data" for own in conditions.of(c)]
    readings = [c for c in field.problem.conditions if c.kind == "data"]

    def levelled(errors: np.ndarray) -> np.ndarray:
        errors = errors[:, : field.outputs]
        return errors - np.where(floating[:, None], np.tensordot(cells.shares, errors, 1), 0)

    def determined(rows: list[Rows]) -> System | None:
        try:
            system = System(elements, equation, rows, diffuses)
        except RuntimeError as error:
            raise UnstableLinearization("the linearised equation is singular at the network's values") from error
        missed = np.abs(levelled(system.ambiguity(elements.degenerate(form))))
        return system if np.tensordot(cells.shares, missed, 1).max() < _AMBIGUOUS else None

    system, completed = determined(rows), False
    if system is None and (on_the_boundary := [own for c in readings for own in conditions.of(c)]):
        system = determined(rows := rows + on_the_boundary)
    if system is None and readings:
        open_parts = [(conditions.uncovered(rows, j), j) for j in np.flatnonzero(~floating).tolist()]
        system, completed = determined(rows + [own for part in open_parts for own in conditions.exact_at(*part)]), True
    if system is None:
        raise IllPosedNearby(
            "the conditions do not determine the solution, or hardly do. Give one for each output wherever a flow "
            "enters or a quantity diffuses through the boundary"
        )
    errors, unexplained = system.errors(viscous.ravel())
    whole, from_conditions, from_viscosity = np.moveaxis(levelled(errors), -1, 0)
    floating_outputs = tuple(np.flatnonzero(floating).tolist())
    return SteadyError(cells, whole, from_conditions, from_viscosity, unexplained, completed, floating_outputs)
