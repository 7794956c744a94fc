"""What a call of `solve` asks for, and the plan that follows from it."""

from dataclasses import dataclass
from typing import Any

from ..nn.lifted import LiftedFNN, chosen_seed
from ..problem.scales import Scales
from ..problem.viscosity import Viscosity
from ..settings import Settings
from .budget import MAX_WORK
from .recipe import recipe


@dataclass
class Request:
    """The caller's arguments. `plan` adds the rest, and a checkpoint may replace that."""

    viscosity: Viscosity
    tolerance: float
    given_settings: Any
    given_seed: int | None
    iterations: int | None
    net: LiftedFNN | None  # If there is one, no other is made.

    def plan(self, scales: Scales, max_work: float | None) -> None:
        """Steps that the caller has counted are kept to, and make one pass. Other stages end by `converging`."""
        given, self.seed, self.dtype = self.given_settings, chosen_seed(self.given_seed), scales.problem.dtype
        whole = isinstance(given, Settings)
        self.default = Settings(given.stages) if whole else recipe(scales, self.viscosity, self.tolerance)
        self.settings: Settings = given(self.default) if callable(given) else given or self.default  # of the first pass
        one_pass = whole or self.iterations is not None or self.settings.optimizer != "gauss-newton"
        self.converging = not one_pass and self.settings.stages == self.default.stages
        self.max_work = MAX_WORK if self.converging else 0.0
        if max_work is not None and not one_pass:
            self.max_work = max_work
        if self.iterations is not None:
            self.settings = self.settings.with_iterations(self.iterations)

    def settings_for(self, scales: Scales) -> Settings:
        """Of a pass from new weights."""
        default = recipe(scales, self.viscosity, self.tolerance)
        return self.given_settings(default) if callable(self.given_settings) else default
