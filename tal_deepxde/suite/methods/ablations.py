"""TAL and its ablations: `solve` with parts of its settings left out."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ...analysis.diagnostics import TOLERANCE
from ...backend import require_tensorflow
from ...backend.variables import read
from ...errors import SetupError
from ...inverse.uncertainty import uncertainty
from ...problem.viscosity import Viscosity
from ...settings import Architecture, Fitting, Meshing, Sampling, Settings, Stage, describe
from ...solver.solve import solve
from ...storage.migrations import ADDED_FIELDS
from ..benchmark import Outcome, Task
from .presets import PAPER, SMOKE_ITERATIONS, Paper


def described_as_released(value: Any) -> Any:
    """As `describe`, without the added fields that change nothing. So older baselines still know these settings."""
    if isinstance(value, tuple):
        return [described_as_released(item) for item in value]
    if type(value) not in (Settings, Stage, Architecture, Sampling, Meshing, Fitting):
        return describe(value)
    idle = ADDED_FIELDS.get(type(value), {}).items()
    return {name: described_as_released(own) for name, own in vars(value).items() if (name, own) not in idle}


def _paper(task: Task) -> Paper | None:
    if task.run.preset == "paper":
        require_tensorflow("The paper preset")
    if task.run.preset == "paper" and task.run.problem not in PAPER:
        raise SetupError(f"The paper has no settings for {task.run.problem!r}. Use --preset fast.")
    return PAPER[task.run.problem] if task.run.preset == "paper" else None


def _fitted(model: Any, variables: dict[str, Any]) -> dict[str, tuple[float, float | None]]:
    spread = uncertainty(model)
    return {name: (float(v if name == "nu" else read(v)), spread.of(v)) for name, v in variables.items()}


def train(
    task: Task, edit: Callable[[Settings], Settings], viscosity: float | None = None, one_pass: bool = True
) -> Outcome:
    """Solve a task with its preset's settings as changed by `edit`. The outcome has those of the first pass."""
    run, problem, paper, inverse = task.run, task.problem, _paper(task), task.problem.inverse
    target = viscosity or (None if paper else problem.fast_viscosity) or problem.viscosity
    nu: Any = Viscosity(target, unknown=inverse is not None and "nu" in inverse.truth) if target else None
    asked = []
    data, variables = inverse.data(nu, run.seed) if inverse else (problem.data(nu), {})

    def recorded(settings: Settings) -> Settings:
        asked.append(edit(settings))
        return asked[-1]

    iterations = run.iterations or (SMOKE_ITERATIONS if run.preset == "smoke" else None)
    model = solve(
        data,
        nu,
        outputs=len(problem.variables),
        positive=problem.positive,
        tolerance=run.tolerance or problem.tolerance or TOLERANCE,
        max_work=0 if one_pass else None,
        seed=run.seed,
        iterations=iterations,
        settings=edit(paper.settings) if paper else recorded,
        callbacks=task.callbacks,
        checkpoint=task.checkpoint,
        resume=task.checkpoint is not None,
        verbose=task.verbose,
    )
    settings = described_as_released(model.settings if paper or iterations else asked[0])
    unknowns = _fitted(model, variables | ({} if nu.log_factor is None else {"nu": nu})) if inverse else {}
    prediction, steps = model.net.evaluate(problem.points), model.train_state.step
    return Outcome(prediction, model.clock.seconds(), settings, steps, target or model.viscosity, model, unknowns)


def _unlifted(task: Task, settings: Settings) -> Settings:
    paper, network = _paper(task), replace(settings.network, walls=(), corners=())
    return replace(settings, coordinate=None, network=paper.baseline_network if paper else network)


def _fixed(task: Task, viscosity: float) -> Outcome:
    def edit(settings: Settings) -> Settings:
        last = settings.stages[-1]
        stage = replace(last, viscosity=viscosity or last.viscosity, iterations=settings.iterations)
        return replace(_unlifted(task, settings), stages=(stage,), meshing=None)

    return train(task, edit, viscosity)


def _ablated(task: Task, settings: Settings) -> Settings:
    paper, stages = _paper(task), settings.stages
    if paper and paper.ablation_iterations:
        stages = tuple(replace(s, iterations=n) for s, n in zip(stages, paper.ablation_iterations, strict=True))
    return replace(_unlifted(task, settings), stages=stages)


def tal(task: Task) -> Outcome:
    return train(task, lambda settings: settings, one_pass=False)


def tal_paper_viscosity(task: Task) -> Outcome:
    """Without the `fast` preset's lower viscosity, so that its error and the paper's have the same floor."""
    return train(task, lambda settings: settings, task.problem.viscosity, one_pass=False)


def vanilla(task: Task) -> Outcome:
    """No lifting, mesh or continuation: all the steps of TAL's first pass at the problem's viscosity."""
    return _fixed(task, task.problem.viscosity)


def vanilla_coarse(task: Task) -> Outcome:
    """The same at ten times that viscosity."""
    return _fixed(task, 10 * task.problem.viscosity)


def vc(task: Task) -> Outcome:
    """Viscosity continuation alone."""
    return train(task, lambda settings: replace(_ablated(task, settings), meshing=None))


def as_vc(task: Task) -> Outcome:
    """Continuation and sampling through the mesh, without lifting."""
    return train(task, lambda settings: _ablated(task, settings))
