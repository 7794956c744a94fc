"""The description of a network's inputs and layers, apart from its weights."""

from dataclasses import dataclass

from ..errors import SetupError, require_choice, require_count, require_positive
from ..geometry.level_sets import Listing
from ..geometry.partition import Split
from ..geometry.pulses import Pulse

MAX_WIDTH = 4096  # the most units in one layer
_MAX_DEPTH = 100  # the most hidden layers


@dataclass(frozen=True)
class Architecture:
    """The inputs and layers of a network: an optional Fourier layer, hidden layers, and optional branches.

    Args:
        fourier: Width of the first layer, sin 2π(Wv + b) of the inputs v. Zero leaves it out.
        hidden: Widths of the hidden layers. There may be none after a Fourier layer.
        branch: If given, each output has its own hidden layers of these widths and no bias,
            and the last layer of `hidden` is linear.
        activation: That of the hidden layers, "tanh" or "silu".
        frequency: Standard deviation of the Fourier layer's initial weights.
        normalize: Whether to scale the inputs to [−1, 1].
        shrink: If given, a factor on that range for each space axis.
        onset: If above zero, one more input rises like the logarithm of time, from this fraction of the span on.
        scale_features: Whether to scale the results of a feature transform to [−1, 1] too.
        walls: Each gives two more inputs. A wall is described in the unit box by these numbers: the coefficients of
            `MONOMIALS` in the distance from it; those of 1, x and y in the position along it; the largest such
            position; and its length. A wall with no boundary layer has its distance in radii, and `NO_LAYER` for its
            length.
        corners: Each gives three more inputs. It is a point of the unit box.
        pulses: The narrow sources, each of which gives one more input.
        splits: They divide the unit box into subdomains, each of which has a network with these layers.
        plain: The indices of the subdomains whose networks take the columns alone, and no further inputs.
        interfaces: Formulas of the points, each of which is one more input. They have kinks where materials meet.
        random_features: If above zero, each subdomain's network is a sum of a sine and a cosine at so many fixed
            frequencies, in place of all the layers. It takes the columns alone.

    Raises:
        SetupError: If a value is out of its range.

    Example:
        >>> from tal_deepxde.settings import Architecture
        >>> architecture = Architecture(fourier=8, hidden=(16, 16), activation="silu")
        >>> net = tal.LiftedFNN(data.geom, architecture=architecture)
        >>> net.architecture.hidden
        (16, 16)
    """

    fourier: int = 0
    hidden: tuple[int, ...] = (20, 20)
    branch: tuple[int, ...] = ()
    activation: str = "tanh"
    frequency: float = 1.0
    normalize: bool = True
    shrink: tuple[float, ...] = ()
    onset: float = 0.0
    scale_features: bool = False
    walls: tuple[tuple[float, ...], ...] = ()
    corners: tuple[tuple[float, ...], ...] = ()
    pulses: tuple[Pulse, ...] = ()
    splits: tuple[Split, ...] = ()
    plain: tuple[int, ...] = ()
    interfaces: tuple[Listing, ...] = ()
    random_features: int = 0

    def __post_init__(self) -> None:
        # Users and stored files may give lists. With tuples, equal architectures compare and hash as equal.
        object.__setattr__(self, "hidden", tuple(self.hidden))
        object.__setattr__(self, "branch", tuple(self.branch))
        object.__setattr__(self, "shrink", tuple(self.shrink))
        object.__setattr__(self, "walls", tuple(tuple(wall) for wall in self.walls))
        object.__setattr__(self, "corners", tuple(tuple(corner) for corner in self.corners))
        object.__setattr__(self, "pulses", tuple(Pulse.of(*pulse) for pulse in self.pulses))
        object.__setattr__(self, "splits", tuple(Split(*split) for split in self.splits))
        object.__setattr__(self, "plain", tuple(self.plain))

        object.__setattr__(self, "interfaces", tuple(tuple(map(tuple, formula)) for formula in self.interfaces))
        for index in self.plain:
            require_count("An entry of plain", index, 0, len(self.splits))
        for factor in self.shrink:
            require_positive("An entry of shrink", factor)
        require_positive("onset", self.onset, or_zero=True)
        require_count("fourier", self.fourier, 0, MAX_WIDTH)
        least_depth = 0 if self.fourier and not self.branch else 1
        require_count("The number of hidden layers", len(self.hidden), least_depth, _MAX_DEPTH)
        for width in self.hidden + self.branch:
            require_count("A layer's width", width, most=MAX_WIDTH)
        require_choice("activation", self.activation, ("tanh", "silu"))
        require_count("random_features", self.random_features, 0, MAX_WIDTH)
        if self.random_features and (not self.splits or self.walls or self.corners or self.pulses or self.interfaces):
            raise SetupError("random_features needs subdomains, and takes no further inputs. Give splits alone.")
        require_positive("frequency", self.frequency)

    @property
    def subdomain_count(self) -> int:
        return len(self.splits) + 1


NETWORK = Architecture(fourier=16, hidden=(20, 20), frequency=0.25)  # the default for the solution network
COORDINATE = Architecture(hidden=(16, 16))  # the default for the coordinate network
