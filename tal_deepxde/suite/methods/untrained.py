"""An untrained model, for studies and benchmarks that take its steps themselves."""

from collections.abc import Sequence

from ...adaptivity.training_run import compile_for, new_network
from ...nn.lifted import LiftedFNN
from ...problem.problem import Problem
from ...settings import Settings
from ...training.lifted_pde import LiftedPDE
from ...training.model import Model


def build_model(
    problem: Problem, settings: Settings, *, positive: Sequence[int] = (), seed: int = 0, net: LiftedFNN | None = None
) -> Model:
    """Build and compile a model as a training run of `solve` would, without training it.

    Args:
        problem: The equation with its domain and conditions.
        settings: They decide the network, the sampling and the optimizer.
        positive: The outputs that the network keeps positive.
        seed: For the first weights and the points.
        net: A network to use in place of a new one.
    """
    net = net or new_network(problem, settings, positive, seed)
    data = LiftedPDE(problem, net, settings.sampling, seed=seed, scaled=settings.scaled)
    model = Model(data, net)
    compile_for(model, settings, external_trainable_variables=model.data.unknowns)
    return model
