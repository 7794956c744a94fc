"""The layers of a network, as a value."""

from dataclasses import dataclass

from ..errors import require_choice, require_count, require_positive

MAX_WIDTH = 4096


@dataclass(frozen=True)
class Architecture:
    """The layers of a network.

    Attributes:
        fourier: Width of the first layer, sin 2π(Wv + b); 0 leaves it out.
        hidden: Widths of the hidden layers.
        branch: If given, each output has its own hidden layers of these widths and no bias,
            and the last layer of `hidden` is linear.
        frequency: Standard deviation of the Fourier layer's initial weights.
        normalize: Scale the inputs to [−1, 1].
        shrink: If given, a factor on that range for each space axis.
        onset: If above zero, one more input rises like the logarithm of time, from this fraction of the span on.
        scale_features: Scale the results of a feature transform to [−1, 1] too.
        walls: Each gives two more inputs. In the unit box, it has the factors on `MONOMIALS` in the
            distance from it, those on 1, x and y in the place along it, the largest such place, and its length.
            A wall with no layer has its distance in radii, and `NO_LAYER` for its length.
        corners: Each gives three more inputs. It is a point of the unit box.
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

    def __post_init__(self) -> None:
        object.__setattr__(self, "hidden", tuple(self.hidden))
        object.__setattr__(self, "branch", tuple(self.branch))
        object.__setattr__(self, "shrink", tuple(self.shrink))
        object.__setattr__(self, "walls", tuple(map(tuple, self.walls)))
        object.__setattr__(self, "corners", tuple(map(tuple, self.corners)))
        for factor in self.shrink:
            require_positive("An entry of shrink", factor)
        require_positive("onset", self.onset, or_zero=True)
        require_count("fourier", self.fourier, 0, MAX_WIDTH)
        require_count("The number of hidden layers", len(self.hidden), most=100)
        for width in self.hidden + self.branch:
            require_count("A layer's width", width, most=MAX_WIDTH)
        require_choice("activation", self.activation, ("tanh", "silu"))
        require_positive("frequency", self.frequency)


NETWORK = Architecture(fourier=16, hidden=(20, 20), frequency=0.25)
COORDINATE = Architecture(hidden=(16, 16))
