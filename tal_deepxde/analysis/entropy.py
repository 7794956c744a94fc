"""Jumps that break the entropy condition. They conserve what they should, so the error equation may not see them.

A shock must swallow the characteristics of its own family (Lax, 1957). Where those move apart, the jump should have
opened into a fan.
"""

import numpy as np

from ..errors import NoEstimate
from ..estimation.conservative.coefficients import undoing
from ..estimation.conservative.linearized_pde import LinearizedPDE
from ..estimation.evaluator import Evaluator

_TIMES = 0.4, 0.7, 0.99  # in the unit box. A fan that is young at one of them is wide at the next.
_BETWEEN = 0.3  # those times
_LINES = 16  # along each axis
_ALONG = 257  # points on each
_STEEPEST = 4  # steps on each line that are looked at
_ZOOMS = 4
_BESIDE = 1 / 128  # the distance from a front at which the states on its two sides are read
_WIDER = 8  # A fan would be this many times wider than the front, after the time between two looks.
_LEAST_SHARE = 0.25  # of the lines along an axis. A fan is rightly thin at the corner on which it is centred.


def _steepest_points(field: LinearizedPDE, axis: int, time: float) -> np.ndarray:
    """Points (lines, steps, columns) in the steepest steps of the solution on lines along an axis."""
    direction = np.eye(field.domain.columns)[axis]
    (through,) = field.at_times(field.domain.spatial.even_points(_LINES if field.dim > 1 else 1), np.array([time]))
    starts = (through * (1 - direction))[:, None]
    length = 1.0
    for count, kept in [(_ALONG, _STEEPEST)] + [(9, 1)] * _ZOOMS:
        unit = starts[..., None, :] + np.linspace(0, length, count)[:, None] * direction
        inside = field.domain.inside(field.domain.from_unit(unit.reshape(-1, len(direction)))).reshape(unit.shape[:-1])
        steps = np.abs(np.diff(field.values(unit), axis=-2)).max(axis=-1) * inside[..., 1:] * inside[..., :-1]
        largest = np.argsort(-steps, axis=-1)[..., :kept]
        starts = np.take_along_axis(unit, largest[..., None], axis=-2).reshape(len(through), -1, len(direction))
        length /= count - 1
    return np.asarray(starts + length / 2 * direction)


def _missing_fans(field: LinearizedPDE, unit: np.ndarray) -> np.ndarray:
    """At each point (n, columns), the area between the front there and the fan that it should open into, or zero."""
    jet = field.jet(unit)[:, : field.outputs]
    gradients = jet[[field.diff_op(axis) for axis in field.domain.space]]  # (axes, outputs, n)
    points = np.arange(len(unit))
    steepest = np.linalg.norm(gradients, axis=0).argmax(axis=0)
    slopes = np.linalg.norm(gradients[:, steepest, points], axis=0) + 1e-30
    normals = (gradients[:, steepest, points] / slopes).T
    front_speeds = -jet[field.diff_op(field.time), steepest, points] / slopes

    values = []
    speeds = []
    for sign in (-1, 1):
        values.append(field.values((unit + sign * _BESIDE * np.pad(normals, [(0, 0), (0, 1)])).clip(0, 1)))
        effects = field.effects(unit, field.at_rest(values[-1]))
        flux = sum(normals[:, axis, None, None] * effects[axis,] for axis in field.domain.space)
        speeds.append(np.sort(np.linalg.eigvals(np.nan_to_num(undoing(field, effects) @ flux)).real, axis=1))
    behind, ahead = speeds
    family = np.abs((behind + ahead) / 2 - front_speeds[:, None]).argmin(axis=1)
    fan_widths = _BETWEEN * (ahead - behind)[points, family]
    jumps = np.abs(values[1] - values[0])[points, steepest]
    is_kept = (jumps / slopes < _BESIDE) & (fan_widths > _WIDER * jumps / slopes)
    return np.where(is_kept, jumps * fan_widths / 4, 0)


def expansion_shocks(evaluator: Evaluator, tolerance: float) -> list[str]:
    """A message if a thin front stays whose characteristics move apart, and its fan would exceed the tolerance."""
    if evaluator.domain.steady or not evaluator.problem.first_order_in_time:
        return []
    with np.errstate(all="ignore"):
        try:
            field = LinearizedPDE(evaluator)
        except NoEstimate:
            return []
        for axis in field.domain.space:
            for time in _TIMES:
                unit = _steepest_points(field, axis, time)
                areas = _missing_fans(field, np.concatenate(unit)).reshape(unit.shape[:2])
                if np.mean(areas.max(axis=1) > tolerance / 4) < _LEAST_SHARE:
                    break
            else:
                x = field.domain.from_unit(np.concatenate(unit)[areas.argmax()])
                place = field.domain.in_words(x)
                return [
                    f"the jump at {place} breaks the entropy condition: its characteristics move apart, so it should "
                    "have opened into a fan. Solve it with a viscosity, which tal.solve adds by itself."
                ]
    return []
