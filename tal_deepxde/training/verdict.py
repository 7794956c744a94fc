"""A model's diagnosis, tied to the weights and transforms that it judged."""

from collections.abc import Callable
from hashlib import sha256
from typing import Any

from ..backend import variables
from ..nn.slabs import OurNetwork, networks_of
from ..problem.transforms import Transforms
from .weight_files import Saving

Diagnosis = Any  # the class of that name in `analysis`, which builds on this layer


def _state_of(net: OurNetwork) -> list[tuple[bytes, Transforms]]:
    """All that the network's values depend on: for each window, a digest of its weights, and its transforms."""
    return [
        (sha256(variables.flatten(own.all_weights).tobytes()).digest(), Transforms.of(own)) for own in networks_of(net)
    ]


class Diagnosed(Saving):
    """A model with a `diagnosis`.

    Attributes:
        examiner: What makes `diagnosis` anew, once the network has changed. `solve` and `load` set it.
    """

    examiner: Callable[[Any], Diagnosis] | None = None
    _judged: tuple[list[tuple[bytes, Transforms]], Diagnosis] | None = None

    @property
    def diagnosis(self) -> Diagnosis:
        """The verdict on the network as it is now, whatever has trained, restored or edited it."""
        state = _state_of(self.net)
        if self._judged is None or self._judged[0] != state:
            if self.examiner is None:
                raise AttributeError("Only a model from tal.solve has a diagnosis. Call tal.diagnose(model).")
            self._judged = state, self.examiner(self)
        return self._judged[1]

    @diagnosis.setter
    def diagnosis(self, value: Diagnosis) -> None:
        self._judged = _state_of(self.net), value
