"""A model's diagnosis, tied to the weights and the transforms that it judged."""

from collections.abc import Callable, Sequence
from hashlib import sha256
from typing import TYPE_CHECKING

from ..backend import variables
from ..nn.slabs import OurNetwork, networks_of
from ..problem.transforms import Transforms
from .weight_files import Saving

if TYPE_CHECKING:
    from ..analysis.diagnostics import Diagnosis
    from ..estimation.maps import Estimate
    from ..quantities.quantity import Quantity

_NetworkState = list[tuple[bytes, Transforms]]


def _state_of(net: OurNetwork) -> _NetworkState:
    """All that a network's values depend on: for each time slab, a digest of its weights, and its transforms."""
    return [
        (sha256(variables.flatten(slab.all_weights).tobytes()).digest(), Transforms.of(slab))
        for slab in networks_of(net)
    ]


class Diagnosed(Saving):
    """A model with a `diagnosis`.

    Attributes:
        examiner: What makes the diagnosis anew once the network has changed. `solve` and `load` set it.
        tolerance: The largest error that it trusts. They set that too.
        quantities: Those that `solve` was given. The verdict covers their tolerances.
        wanted_eigenvalue: The guess to which the eigenvalue is to be the nearest, if there is one.
    """

    examiner: "Callable[[Diagnosed], Diagnosis] | None" = None
    tolerance: float
    quantities: "Sequence[Quantity]" = ()
    wanted_eigenvalue: float | None = None
    _judged: "tuple[_NetworkState, Diagnosis] | None" = None
    _estimated: "tuple[_NetworkState, Estimate | None] | None" = None

    @property
    def diagnosis(self) -> "Diagnosis":
        """The verdict on the network as it is now, whatever has trained, restored or edited it."""
        state = _state_of(self.net)
        if self._judged is None or self._judged[0] != state:
            if self.examiner is None:
                raise AttributeError("Only a model from tal.solve has a diagnosis. Call tal.diagnose(model).")
            self._judged = state, self.examiner(self)
        return self._judged[1]

    @diagnosis.setter
    def diagnosis(self, diagnosis: "Diagnosis") -> None:
        self._judged = _state_of(self.net), diagnosis

    @property
    def kept_estimate(self) -> "Estimate | None":
        """The estimate on which `solve` ended, unless the network has changed since."""
        if self._estimated is None or self._estimated[0] != _state_of(self.net):
            return None
        return self._estimated[1]

    @kept_estimate.setter
    def kept_estimate(self, estimate: "Estimate | None") -> None:
        self._estimated = _state_of(self.net), estimate
