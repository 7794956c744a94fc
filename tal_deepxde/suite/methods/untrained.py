"""A model for studies that step it themselves."""

from collections.abc import Sequence

from ...adaptivity.training_run import compile_for, new_network
from ...nn.lifted import LiftedFNN
from ...problem.problem import Problem as Statement
from ...settings import Settings
from ...training.lifted_pde import LiftedPDE
from ...training.model import Model


def build_model(
    problem: Statement, settings: Settings, *, positive: Sequence[int] = (), seed: int = 0, net: LiftedFNN | None = None
) -> Model:
    """A compiled, untrained model like that of a pass."""
    net = net or new_network(problem, settings, positive, seed)
    model = Model(LiftedPDE(problem, net, settings.sampling, seed=seed, scaled=settings.scaled), net)
    compile_for(model, settings, external_trainable_variables=model.data.unknowns)
    return model
