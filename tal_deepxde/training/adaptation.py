"""Between two stages, the points and the coordinate adapt to the solution so far.

Each failed `attempt` at a stage makes both smoother.
"""

from dataclasses import replace

import numpy as np

from ..errors import MeshError
from ..mesh.meshing import Meshing
from ..nn.walls_and_corners import WallsAndCorners
from ..sampling.draw import PointGenerator
from ..sampling.particles import moved
from ..sampling.through_mesh import following
from .coordinate_fit import CoordinateFit
from .lifted_pde import LiftedPDE

FOLDED = 0.1  # a coordinate fit whose Jacobian is not positive on this share of the nodes
_SHARES = np.array([0.45, 0.15, 0.12, 0.15])  # of the particles: for slopes, walls, corners and narrow sources
_STEP = 2e-5  # of the differences, in the unit box


def move_points(data: LiftedPDE, meshing: Meshing, stage: int, attempt: int) -> None:
    domain, amplitude = data.domain, data.scales.amplitude if data.scaled else 1.0
    lengths = domain.lengths / (domain.lengths.max() if data.scaled else 1)

    def field(unit: np.ndarray) -> np.ndarray:
        if ramp := data.smoothing.ramp:  # A front from a corner is not there at the start, but needs its cells at once.
            unit = domain.at(unit, np.maximum(domain.times(unit), min(2 * ramp, 0.01)))
        values = data.net.evaluate(domain.from_unit(unit)) / amplitude
        if not np.isfinite(values).all():
            raise FloatingPointError("the solution is NaN on part of the domain")
        return values

    meshing = replace(meshing, smoothing=min((meshing.smoothing + 1) * 4**attempt - 1, 10**4))
    uniform = PointGenerator.uniform(domain, data.sampling, [data.seed, 4, stage])
    data.sampler = following(data.sampler, field, meshing, lengths.tolist(), data.problem.periodic, uniform)


def _slopes(data: LiftedPDE, unit: np.ndarray) -> np.ndarray:
    """The size of the solution's gradient in space, in amplitudes for each unit of length."""
    domain = data.domain
    steps = _STEP * np.vstack([np.zeros(domain.columns), np.eye(domain.columns)[domain.space]])[:, None]
    u, *nearby = data.net.evaluate(domain.from_unit(unit + steps)) / data.scales.amplitude
    return np.linalg.norm((nearby - u) / domain.lengths[:, None, None], axis=(0, 2)) / _STEP


def sharpen_walls(data: LiftedPDE, landmarks: WallsAndCorners, stage: int) -> None:
    """For the present viscosity. Once there is a solution, only those that have a layer."""
    if not stage:
        return landmarks.sharpen(data.scales.layer())
    unit, _ = data.sampler.interior(np.random.default_rng([data.seed, 5, stage]), data.sampling, 2**13)
    landmarks.sharpen(data.scales.layer(), data.domain.from_unit(unit).astype(data.net.dtype), _slopes(data, unit))


def move_particles(data: LiftedPDE, stage: int, attempt: int) -> None:
    """To the walls, the corners and the sources and, once there is a solution, to where it is steep."""
    domain, landmarks, sources = data.domain, data.net.landmarks, data.problem.sources

    def monitors(unit: np.ndarray) -> np.ndarray:
        found, x = np.zeros((len(unit), len(_SHARES))), domain.from_unit(unit)
        if stage:
            found[:, 0] = _slopes(data, unit)
        if landmarks is not None:
            found[:, 1:3] = landmarks.monitors(x.astype(data.net.dtype))
        if sources is not None:
            found[:, 3] = np.sqrt(sources.sizes(x)).sum(axis=0)
        if not np.isfinite(found).all():
            raise FloatingPointError("the solution is NaN on part of the domain")
        return found

    if stage or landmarks is not None or sources is not None:
        data.sampler = moved(data.sampler, monitors, _SHARES / 2**attempt, data.sampling, [data.seed, 4, stage])


def refit_coordinate(data: LiftedPDE, fit: CoordinateFit, stage: int, attempt: int) -> dict[str, float]:
    """Returns the fit's quality."""
    rng, points = np.random.default_rng([data.seed, 3, stage, attempt]), None
    if fit.fitting.target == "solution":
        x = data.domain.from_unit(data.sampler.interior(rng, data.sampling, 2**16)[0]).astype(data.net.dtype)
        points = fit.components(x, data.net.evaluate(x) / data.scales.amplitude)
    quality = fit(data.mesh, rng, 100.0**attempt, points)
    # A fit of a few steps only proves the wiring, and is left to `diagnose`.
    trained = fit.fitting.iterations >= (20 if fit.fitting.optimizer == "gauss-newton" else 500)
    if not np.isfinite(quality["fit_error"]) or (quality["folded_share"] > FOLDED and trained):
        raise MeshError(f"the coordinate fit is folded on {quality['folded_share']:.0%} of the mesh")
    return quality
