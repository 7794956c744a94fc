"""What happens between two stages: the feature maps, the sampler and the coordinate adapt to the solution so far."""

import numpy as np

from ..errors import MeshError
from ..problem.viscosity import Viscosity
from ..sampling.current_solution import CurrentSolution
from .coordinate_fit import FOLDED, CoordinateFit, FitQuality
from .lifted_pde import LiftedPDE

_SOLUTION_POINTS = 2**16  # to which the coordinate is fitted, if its target is the solution
# A shorter fit of the coordinate, by its optimizer, only proves the wiring. `diagnose` then tells if it is folded.
_LEAST_STEPS = {"gauss-newton": 20, "soap": 500}


def current_solution(
    data: LiftedPDE, viscosity: Viscosity, next_viscosity: float, stage: int, attempt: int
) -> CurrentSolution:
    """The solution at the start of a stage, whose viscosity will be `next_viscosity`."""
    walls_and_corners = data.net.landmarks
    sources = data.problem.sources

    def layer_width() -> float:
        with viscosity.at(next_viscosity):
            return data.scales.layer_width()

    return CurrentSolution(
        domain=data.domain,
        dtype=data.net.dtype,
        evaluate=data.net.evaluate,
        amplitude=data.scales.amplitude,
        positive=tuple(sorted(data.net.positive)),
        scaled=data.scaled,
        periodic=data.problem.periodic,
        ramp=data.smoothing.ramp,
        layer_width=layer_width,
        feature_densities=None if walls_and_corners is None else walls_and_corners.densities,
        source_sizes=None if sources is None else sources.sizes,
        sampling=data.sampling,
        seed=data.seed,
        stage=stage,
        attempt=attempt,
    )


def refit_coordinate(data: LiftedPDE, fit: CoordinateFit, stage: int, attempt: int) -> FitQuality:
    """Fit the coordinate network to its new target. Each failed attempt penalises folding a hundred times as much.

    Raises:
        MeshError: If the result is not finite, or is folded.
    """
    fitting = fit.fitting
    rng = np.random.default_rng([data.seed, 3, stage, attempt])
    caution = 100.0**attempt
    if fitting.target == "solution":
        unit = data.sampler.interior(rng, data.sampling, _SOLUTION_POINTS).points
        x = data.domain.from_unit(unit).astype(data.net.dtype)
        targets = fit.solution_targets(x, data.net.evaluate(x) / data.scales.amplitude)
        quality = fit(targets, rng, caution)._replace(folded_share=0.0)  # A solution need not be monotone.
    else:
        quality = fit(fit.mesh_targets(data.mesh), rng, caution)
    folded = quality.folded_share > FOLDED and fitting.iterations >= _LEAST_STEPS[fitting.optimizer]
    if folded or not np.isfinite(quality.error):
        raise MeshError(f"the coordinate fit is folded on {quality.folded_share:.0%} of the mesh")
    return quality
