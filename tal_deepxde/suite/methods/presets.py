"""The settings of the paper (its Tables 1 to 3), which make the `paper` preset, and the length of the `smoke` preset.

Where the paper is silent, or its authors' public code differs from it, the preset follows that code.
The `fast` preset has none of its own: it takes those that `solve` derives from the problem.
"""

from dataclasses import dataclass, replace

from ...mesh.monitors import Arclength, Compression
from ...settings import Architecture, Fitting, Meshing, Sampling, Settings, Stage

SMOKE_ITERATIONS = 12  # `smoke` is `fast` cut to this many steps.


@dataclass(frozen=True)
class Paper:
    """The paper's settings for one problem.

    Attributes:
        settings: Those of TAL.
        baseline_network: The network of the methods without lifting.
        ablation_iterations: The steps of each stage in the ablation study, if they are not TAL's.
    """

    settings: Settings
    baseline_network: Architecture
    ablation_iterations: tuple[int, ...] | None = None


def _network(fourier: int, branch: tuple[int, ...] = ()) -> Architecture:
    """The paper's network: Fourier features, two hidden layers, and perhaps a branch of layers for each output."""
    return Architecture(fourier=fourier, hidden=(40, 40), branch=branch, activation="silu", normalize=False)


def _sampling(interior: int, initial: int, boundary: int) -> Sampling:
    """The paper's sampling with these numbers of points: independent ones, and no penalty on conservation."""
    return Sampling(
        interior=interior,
        initial=initial,
        boundary=boundary,
        sequence="pseudo",
        measure="coordinate",
        power=1.0,
        conservation=0.0,
        adapt_initial=False,
        self_normalized=False,
    )


_FITTING = Fitting(optimizer="soap", iterations=10_000, batch=10_000, fold_weight=0.1, fold_margin=0.05, target="grid")

# The paper does not give its meshes' sizes. These are its test grids; in two dimensions, as in its authors' code.
_BURGERS = Settings(
    stages=(Stage(1e-2, 2000), Stage(1e-3, 2000), Stage(1e-4, 4000)),
    network=_network(fourier=20),
    coordinate=_network(fourier=20),
    sampling=_sampling(interior=10_000, initial=1000, boundary=1000),
    meshing=Meshing(Arclength(), nodes=513, levels=513),
    fitting=_FITTING,
    optimizer="soap",
    initial_weight=10.0,
    boundary_weight=10.0,
    scaled=False,
    precondition_biases=False,
)
_SOD = replace(
    _BURGERS,
    stages=(Stage(1e-3, 10_000), Stage(1e-4, 10_000)),
    network=_network(fourier=20, branch=(40, 40)),
    sampling=_sampling(interior=10_000, initial=1000, boundary=0),
    meshing=Meshing(Compression(1), nodes=257, levels=129),
    initial_weight=100.0,
    boundary_weight=0.0,
)
_LAX = replace(_SOD, stages=(Stage(3e-3, 10_000), Stage(3e-4, 10_000)))
_BURGERS_2D = replace(
    _BURGERS,
    stages=(Stage(1e-2, 4000), Stage(1e-3, 10_000)),
    network=_network(fourier=40),
    coordinate=_network(fourier=40),
    sampling=replace(_sampling(interior=50_000, initial=5000, boundary=5000), self_normalized=True),
    meshing=Meshing(Compression(0), nodes=257, levels=129, monitor_refinement=1, largest_move=0.5),
    fitting=replace(_FITTING, fold_margin=1e-3, target="mesh"),
)

PAPER = {
    "burgers-stationary": Paper(_BURGERS, _network(fourier=20), ablation_iterations=(2000, 6000, 4000)),
    "burgers-moving": Paper(_BURGERS, _network(fourier=20), ablation_iterations=(2000, 6000, 4000)),
    "sod": Paper(_SOD, _network(fourier=40, branch=(40, 40))),
    "lax": Paper(_LAX, _network(fourier=40, branch=(40, 40))),
    "burgers-2d": Paper(_BURGERS_2D, _network(fourier=40)),
}
