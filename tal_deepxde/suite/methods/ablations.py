"""TAL and its ablations: `solve` with parts of its settings left out."""

from collections.abc import Callable
from dataclasses import replace

from ...backend import require_tensorflow
from ...errors import SetupError
from ...problem.viscosity import Viscosity
from ...settings import Settings, describe
from ...solver.solve import solve
from ..benchmark import Outcome, Task
from .presets import PAPER, SMOKE_ITERATIONS, Paper


def _paper(task: Task) -> Paper | None:
    if task.run.preset == "paper":
        require_tensorflow("The paper preset")
    if task.run.preset == "paper" and task.run.problem not in PAPER:
        raise SetupError(f"The paper has no settings for {task.run.problem!r}. Use --preset fast.")
    return PAPER[task.run.problem] if task.run.preset == "paper" else None


def train(task: Task, edit: Callable[[Settings], Settings], viscosity: float | None = None) -> Outcome:
    """Solve a task with its preset's settings as changed by `edit`."""
    run, problem, paper = task.run, task.problem, _paper(task)
    nu = Viscosity(viscosity or (None if paper else problem.fast_viscosity) or problem.viscosity)
    model = solve(
        problem.data(nu),
        nu,
        outputs=len(problem.variables),
        positive=problem.positive,
        seed=run.seed,
        iterations=run.iterations or (SMOKE_ITERATIONS if run.preset == "smoke" else None),
        settings=edit(paper.settings) if paper else edit,
        callbacks=task.callbacks,
        checkpoint=task.checkpoint,
        resume=task.checkpoint is not None,
        verbose=task.verbose,
    )
    seconds, steps = model.clock.seconds(), model.train_state.step
    return Outcome(model.net.evaluate(problem.points), seconds, describe(model.settings), steps, nu.target, model)


def _unlifted(task: Task, settings: Settings) -> Settings:
    paper = _paper(task)
    return replace(settings, coordinate=None, network=paper.baseline_network if paper else settings.network)


def _fixed(task: Task, viscosity: float) -> Outcome:
    def edit(settings: Settings) -> Settings:
        stage = replace(settings.stages[-1], viscosity=viscosity, iterations=settings.iterations)
        return replace(_unlifted(task, settings), stages=(stage,), meshing=None)

    return train(task, edit, viscosity)


def _ablated(task: Task, settings: Settings) -> Settings:
    paper, stages = _paper(task), settings.stages
    if paper and paper.ablation_iterations:
        stages = tuple(replace(s, iterations=n) for s, n in zip(stages, paper.ablation_iterations, strict=True))
    return replace(_unlifted(task, settings), stages=stages)


def tal(task: Task) -> Outcome:
    return train(task, lambda settings: settings)


def vanilla(task: Task) -> Outcome:
    """No lifting, mesh or continuation: all of TAL's steps at the problem's viscosity."""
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
