"""TAL-PINN as a method of the suite, and its ablations, which call `solve` with parts of the settings left out.

TAL has three ingredients: continuation in the viscosity, sampling through an adaptive mesh, and lifting, which gives
the network the mesh's coordinate as a further input.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ...analysis.diagnostics import TOLERANCE
from ...backend import require_tensorflow
from ...backend.types import Variable
from ...backend.variables import read
from ...errors import SetupError
from ...inverse.uncertainty import uncertainty
from ...problem.viscosity import Viscosity
from ...settings import Settings
from ...solver.solve import solve
from ...storage.settings_records import brief_settings_record
from ...training.model import Model
from ..benchmark import Outcome, Task
from .presets import PAPER, SMOKE_ITERATIONS, Paper

Edit = Callable[[Settings], Settings]  # turns the settings of a preset into those of a method
ONE_TRAINING_RUN = 0  # the `max_work` with which `solve` stops after its first training run


def unchanged(settings: Settings) -> Settings:
    """The edit that leaves a preset's settings as they are."""
    return settings


class _RecordedEdit:
    """An edit that remembers the settings that it has returned, one for each training run."""

    def __init__(self, edit: Edit) -> None:
        self.edit = edit
        self.returned: list[Settings] = []

    def __call__(self, settings: Settings) -> Settings:
        edited = self.edit(settings)
        self.returned.append(edited)
        return edited


def _paper_preset(task: Task) -> Paper | None:
    """The paper's settings for the task's problem, or None if the run has another preset."""
    if task.run.preset != "paper":
        return None
    require_tensorflow("The paper preset")
    if task.run.problem not in PAPER:
        raise SetupError(f"The paper has no settings for {task.run.problem!r}. Use --preset fast.")
    return PAPER[task.run.problem]


def _preset_viscosity(task: Task) -> float:
    """The final viscosity under the run's preset. All but the paper's take the benchmark's lower one, if any."""
    if task.run.preset == "paper":
        return task.problem.viscosity
    return task.problem.fast_viscosity or task.problem.viscosity


def _iteration_budget(task: Task) -> int | None:
    """The number of steps to which the settings are scaled, or None if they keep their own."""
    if task.run.iterations:
        return task.run.iterations
    return SMOKE_ITERATIONS if task.run.preset == "smoke" else None


def _fitted_unknowns(
    model: Model, variables: dict[str, Variable], nu: Viscosity | None
) -> dict[str, tuple[float, float | None]]:
    """The value and the standard error of each unknown of an inverse problem. An unknown viscosity is named "nu"."""
    unknowns = dict(variables)
    if nu is not None and nu.log_factor is not None:
        unknowns["nu"] = nu
    covariance = uncertainty(model)
    fitted: dict[str, tuple[float, float | None]] = {}
    for name, unknown in unknowns.items():
        value = float(unknown) if name == "nu" else float(read(unknown))
        fitted[name] = (value, float(covariance.of(unknown)))
    return fitted


def train(task: Task, edit: Edit, viscosity: float | None = None, max_work: float | None = ONE_TRAINING_RUN) -> Outcome:
    """Solve a task with `solve`, under the settings of its preset as changed by `edit`.

    Args:
        task: The benchmark and the run.
        edit: Changes the settings.
        viscosity: The final viscosity. By default it is the preset's.
        max_work: As for `solve`. With None it goes on until the tolerance is met or its own limit is reached.

    Returns:
        The outcome, whose settings are those of the first training run.
    """
    run = task.run
    benchmark = task.problem
    inverse = benchmark.inverse
    paper = _paper_preset(task)

    final_viscosity = viscosity or _preset_viscosity(task)
    nu = None
    if final_viscosity:
        nu = Viscosity(final_viscosity, unknown=inverse is not None and "nu" in inverse.truth)
    if inverse is None:
        data = benchmark.data(nu)
        variables: dict[str, Variable] = {}
    else:
        data, variables = inverse.data(nu, run.seed)

    iterations = _iteration_budget(task)
    recorded = _RecordedEdit(edit)
    model = solve(
        data,
        nu,
        outputs=len(benchmark.variables),
        positive=benchmark.positive,
        tolerance=run.tolerance or benchmark.tolerance or TOLERANCE,
        max_work=max_work,
        seed=run.seed,
        iterations=iterations,
        settings=edit(paper.settings) if paper else recorded,
        callbacks=task.callbacks,
        checkpoint=task.checkpoint,
        resume=task.checkpoint is not None,
        verbose=task.verbose,
    )

    # Fixed settings or a fixed number of steps allow one training run only, whose settings the model has.
    first_settings = model.settings if paper or iterations else recorded.returned[0]
    settings = brief_settings_record(first_settings)
    unknowns = _fitted_unknowns(model, variables, nu) if inverse else {}
    prediction = model.net.evaluate(benchmark.points)
    return Outcome(
        prediction,
        seconds=model.clock.seconds(),
        settings=settings,
        iterations=model.train_state.step,
        viscosity=final_viscosity or model.viscosity,
        model=model,
        unknowns=unknowns,
    )


def _without_lifting(task: Task, settings: Settings) -> Settings:
    """The settings with a network that has neither the coordinate nor feature maps among its inputs."""
    paper = _paper_preset(task)
    network = paper.baseline_network if paper else replace(settings.network, walls=(), corners=(), pulses=())
    return replace(settings, coordinate=None, network=network)


def _plain_pinn(task: Task, viscosity: float, settings: Settings) -> Settings:
    """The settings without lifting, mesh or continuation: one stage at this viscosity, which takes all the steps."""
    last = settings.stages[-1]
    stage = replace(last, viscosity=viscosity or last.viscosity, iterations=settings.iterations)
    return replace(_without_lifting(task, settings), stages=(stage,), meshing=None)


def _continuation_and_sampling(task: Task, settings: Settings) -> Settings:
    """The settings without lifting. The paper gives the stages of this ablation their own numbers of steps."""
    paper = _paper_preset(task)
    stages = settings.stages
    if paper and paper.ablation_iterations:
        budgets = zip(stages, paper.ablation_iterations, strict=True)
        stages = tuple(replace(stage, iterations=steps) for stage, steps in budgets)
    return replace(_without_lifting(task, settings), stages=stages)


def _continuation_alone(task: Task, settings: Settings) -> Settings:
    """The settings without lifting and without a mesh."""
    return replace(_continuation_and_sampling(task, settings), meshing=None)


def tal(task: Task) -> Outcome:
    """TAL-PINN as a user calls it, with as many training runs as the tolerance needs."""
    return train(task, unchanged, max_work=None)


def tal_paper_viscosity(task: Task) -> Outcome:
    """TAL-PINN without the `fast` preset's lower viscosity, so that its error and the paper's have the same floor."""
    return train(task, unchanged, task.problem.viscosity, max_work=None)


def vanilla(task: Task) -> Outcome:
    """A plain PINN, which takes all the steps of TAL's first training run at the benchmark's viscosity."""
    viscosity = task.problem.viscosity
    return train(task, partial(_plain_pinn, task, viscosity), viscosity)


def vanilla_coarse(task: Task) -> Outcome:
    """A plain PINN at ten times the benchmark's viscosity."""
    viscosity = 10 * task.problem.viscosity
    return train(task, partial(_plain_pinn, task, viscosity), viscosity)


def vc(task: Task) -> Outcome:
    """A PINN with viscosity continuation alone."""
    return train(task, partial(_continuation_alone, task))


def as_vc(task: Task) -> Outcome:
    """A PINN with adaptive sampling through the mesh and viscosity continuation, but without lifting."""
    return train(task, partial(_continuation_and_sampling, task))
