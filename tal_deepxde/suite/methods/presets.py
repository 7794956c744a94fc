"""The paper's settings (its Tables 1 to 3), and the presets made from them."""

from dataclasses import dataclass, replace

from ...mesh.monitors import Arclength, Compression
from ...settings import Architecture, Fitting, Meshing, Sampling, Settings, Stage

SMOKE_ITERATIONS = 12  # `smoke` is `fast` cut to this many steps


@dataclass(frozen=True)
class Paper:
    """A problem's settings for TAL, and where the paper's baselines depart from them."""

    settings: Settings
    baseline_network: Architecture
    ablation_iterations: tuple[int, ...] | None = None


def _network(fourier: int, branch: tuple[int, ...] = ()) -> Architecture:
    return Architecture(fourier, (40, 40), branch, "silu", normalize=False)


def _stages(*pairs: tuple[float, int]) -> tuple[Stage, ...]:
    return tuple(Stage(*pair) for pair in pairs)


def _sampling(interior: int, initial: int, boundary: int) -> Sampling:
    return Sampling(interior, initial, boundary, "pseudo", "coordinate", 1.0, 0.0, adapt_initial=False)


def _fitting(fold_weight: float, fold_margin: float) -> Fitting:
    return Fitting("soap", 10_000, 10_000, fold_weight, fold_margin)


# The paper does not give its meshes' sizes. These are its test grids; in two dimensions, as in its authors' code.
_BURGERS = Settings(
    _stages((1e-2, 2000), (1e-3, 2000), (1e-4, 4000)),
    network=_network(20),
    coordinate=_network(20),
    sampling=_sampling(10_000, 1000, 1000),
    meshing=Meshing(Arclength(), 513, 513),
    fitting=_fitting(0.01, 0.05),
    optimizer="soap",
    initial_weight=10.0,
    boundary_weight=10.0,
    scaled=False,
)
_SOD = replace(
    _BURGERS,
    stages=_stages((1e-3, 10_000), (1e-4, 10_000)),
    network=_network(20, (40, 40)),
    sampling=_sampling(10_000, 1000, 0),
    meshing=Meshing(Compression(1), 257, 129),
    fitting=_fitting(0.1, 0.05),
    initial_weight=100.0,
    boundary_weight=0.0,
)
_BURGERS_2D = replace(
    _BURGERS,
    stages=_stages((1e-2, 4000), (1e-3, 10_000)),
    network=_network(40),
    coordinate=_network(40),
    sampling=_sampling(50_000, 5000, 5000),
    meshing=Meshing(Compression(0), 257, 129),
    fitting=_fitting(0.1, 1e-3),
)

PAPER = {
    "burgers-stationary": Paper(_BURGERS, _network(20), (2000, 6000, 4000)),
    "burgers-moving": Paper(_BURGERS, _network(20), (2000, 6000, 4000)),
    "sod": Paper(_SOD, _network(40, (40, 40))),
    "lax": Paper(replace(_SOD, stages=_stages((3e-3, 10_000), (3e-4, 10_000))), _network(40, (40, 40))),
    "burgers-2d": Paper(_BURGERS_2D, _network(40)),
}
