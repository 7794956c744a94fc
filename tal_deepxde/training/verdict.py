"""A model's diagnosis, tied to the weights and the transforms that it judged."""

from collections.abc import Callable, Sequence
from hashlib import sha256
from typing import TYPE_CHECKING, NamedTuple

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


class _Verdict(NamedTuple):
    """A diagnosis, the state of the network that it judged, and its estimate if that was kept."""

    state: _NetworkState
    diagnosis: "Diagnosis"
    estimate: "Estimate | None"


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
    _verdict: _Verdict | None = None

    def keep_verdict(self, diagnosis: "Diagnosis", estimate: "Estimate | None" = None) -> None:
        """Tie a diagnosis, and the estimate on which it rests, to the network as it is now."""
        self._verdict = _Verdict(_state_of(self.net), diagnosis, estimate)

    def _present_verdict(self) -> _Verdict | None:
        """The one that was kept, unless the network has changed since.

        A change to the problem does not void it. A script that solves for one coefficient after another keeps the
        verdict on each model.
        """
        is_current = self._verdict is not None and self._verdict.state == _state_of(self.net)
        return self._verdict if is_current else None

    @property
    def diagnosis(self) -> "Diagnosis":
        """The verdict on the network as it is now, whatever has trained, restored or edited it."""
        verdict = self._present_verdict()
        if verdict is not None:
            return verdict.diagnosis
        if self.examiner is None:
            raise AttributeError("Only a model from tal.solve has a diagnosis. Call tal.diagnose(model).")
        diagnosis = self.examiner(self)
        self.keep_verdict(diagnosis)
        return diagnosis

    @diagnosis.setter
    def diagnosis(self, diagnosis: "Diagnosis") -> None:
        self.keep_verdict(diagnosis)

    @property
    def kept_estimate(self) -> "Estimate | None":
        """The estimate on which `solve` ended, unless the network has changed since."""
        verdict = self._present_verdict()
        return None if verdict is None else verdict.estimate
