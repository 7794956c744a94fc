"""Fitting unknowns to observations: the loop around the march over the time slabs.

A *joint* run trains the network and the unknowns together, on the whole time span. The observations then pull the
network off the equation a little, and the time span cannot be cut into slabs. So where the conditions determine the
solution, the fit works in the reduced space of the unknowns: it solves the equation with them held, takes a
Gauss-Newton step in them, and solves again from the last solution. Far from the optimum those solves are inexact.
"""

from dataclasses import dataclass, field

import numpy as np

from ..adaptivity.adaptive_solver import AdaptiveSolver
from ..adaptivity.controller import AIM
from ..adaptivity.loop import Callbacks, march, train
from ..adaptivity.refinement import REFINING_STEPS
from ..adaptivity.training_run import RunRecord, TrainingRun
from ..backend import variables
from ..errors import TrainingError
from ..estimation.evaluator import Evaluator
from ..estimation.growth import growth_exponent
from ..training.model import loss_weights_of
from .likelihood import amplitudes_of, likelihood, linearized_misfits
from .misfits import summarize_misfit, summarize_misfits
from .multistart import Multistart, Optimum
from .trust_region import Coordinates, TrustRegion
from .uncertainty import uncertainty

_ASTRAY = 2.5  # A joint run has gone astray if it moves the position by more than this: a factor of twelve.
_SHORT_STEP = 0.02  # After a shorter step the position is nearly the optimum, and the next solve is exact.
_RESERVED_SOLVES = 3  # for which there must be work left if a step is to be taken


@dataclass
class FitState:
    """What a fit keeps beside the solver's state.

    Attributes:
        at_best_position: The runs of the solution at the trust region's best position.
        at_best_optimum: Those at the best optimum of all starts.
    """

    coordinates: Coordinates
    multistart: Multistart
    trust_region: TrustRegion = field(default_factory=TrustRegion)
    at_best_position: list[RunRecord] = field(default_factory=list)
    at_best_optimum: list[RunRecord] = field(default_factory=list)


class Fit:
    """A solve that fits unknowns to observations."""

    def __init__(self, solver: AdaptiveSolver) -> None:
        self.solver = solver
        coordinates = Coordinates.around(solver.unknowns, solver.viscosity.log_factor)
        guess = coordinates.position(variables.flatten(solver.unknowns).astype(float))
        self.state = FitState(coordinates, Multistart(guess))

    def run(self, callbacks: Callbacks) -> None:
        """Solve for one value of the unknowns after another, until the best is found or a callback stops it."""
        solver = self.solver
        with solver.assembled_afterwards():
            if not solver.state.started:
                solver.state.started = True
                self._begin_start(first_run_serves=True)
            while not solver.state.finished and not solver.stopped:
                try:
                    self._solve_once(callbacks)
                except TrainingError:
                    if not self._recover():
                        raise
        rival = self.state.multistart.rival
        if rival is not None:
            solver.model.data.rival = self.state.coordinates.values(rival.position).tolist()

    @property
    def _position(self) -> np.ndarray:
        return self.state.coordinates.position(variables.flatten(self.solver.unknowns).astype(float))

    def _move_to(self, position: np.ndarray) -> None:
        variables.assign_flat(self.solver.unknowns, self.state.coordinates.values(position))

    @property
    def _runs(self) -> list[TrainingRun]:
        return [slab.run for slab in self.solver.state.accepted]

    def _records(self) -> list[RunRecord]:
        return [slab.record() for slab in self.solver.state.accepted]

    def _begin_start(self, first_run_serves: bool) -> None:
        """Begin from the present values of the unknowns.

        A thin layer cannot follow a long step of the unknowns. So if there is one, a joint run finds the first values.
        """
        solver = self.solver
        solver.note_guesses()
        end = solver.end_of_first_slab()
        thin_layers = len({stage.viscosity for stage in solver.first.settings.stages}) > 1
        joint_first = thin_layers and end == solver.first.end and not self.state.multistart.optima
        solver.state.inexact = solver.uses_slabs
        solver.state.unknowns_held = solver.uses_slabs and not joint_first
        if solver.state.unknowns_held or not first_run_serves:
            solver.begin_from_new_weights(end)

    def _solve_once(self, callbacks: Callbacks) -> None:
        """Finish the solve or the joint run that is under way, and begin what follows it."""
        solver = self.solver
        if not solver.uses_slabs or solver.state.run.problem.is_slab:
            march(solver, callbacks)
        elif train(solver, callbacks):
            self._leave_joint_run()
        if solver.state.finished:
            self._choose_next_values()

    def _leave_joint_run(self) -> None:
        """Go on in the reduced space: from the joint run's values or, if that has gone astray, from the guesses."""
        solver = self.solver
        run = solver.state.run
        misfits = summarize_misfits([Evaluator(run.net, run.data)], solver.goal.tolerance)
        # It may also meet the observations by making a term vanish, and with that the equation.
        far = np.abs(self._position - self.state.multistart.guess).max() > _ASTRAY
        astray = bool(far) or any(misfit.fault for misfit in misfits)
        solver.state.unknowns_held = True
        solver.state.inexact = astray
        if astray:
            solver.return_to_guesses()
        solver.begin_from_new_weights(solver.end_of_first_slab())

    def _choose_next_values(self) -> None:
        """After a solve: begin another, after a step or from another start, unless the fit is done."""
        solver = self.solver
        if not solver.goal.max_work or not solver.strategy.controller.can_replace_network:
            return
        if solver.state.unknowns_held:
            self._take_step()
        if solver.state.finished:
            self._compare_starts()

    def _linearize(self) -> tuple[float, np.ndarray | None]:
        model = self.solver.model
        derivatives = self.state.coordinates.derivatives(self._position)
        with model.clock("pde"):
            return linearized_misfits(self._runs, loss_weights_of(model), self.solver.unknowns, derivatives)

    def _take_step(self) -> None:
        """Begin the solve at the trust region's next position. There is none once an exact solve has arrived."""
        region = self.state.trust_region
        inexact = self.solver.state.inexact
        records = self._records()
        deviance, system = self._linearize()
        if region.update(self._position, deviance, system, exact=not inexact):
            self.state.at_best_position = records
        if region.position is None:
            return
        step = self._admissible_step()
        if step.any() or inexact:
            self._solve_after(step)

    def _growth_at(self, position: np.ndarray) -> float:
        """The logarithm of the factor by which the equation amplifies errors there, over the whole time span."""
        solver = self.solver
        run = solver.state.run
        present = variables.flatten(solver.unknowns)
        self._move_to(position)
        exponent = growth_exponent(Evaluator(run.net, run.data), gone_wrong=False)
        variables.assign_flat(solver.unknowns, present)
        return exponent * solver.problem.domain.duration / run.problem.domain.duration

    def _admissible_step(self) -> np.ndarray:
        """The trust region's step, kept from where the equation turns unstable. Zero if the work does not suffice.

        There, as with a heat capacity below zero, a network would still fit the observations.
        """
        solver = self.solver
        region = self.state.trust_region
        assert region.position is not None
        allowed = 2 * max(self._growth_at(region.position), 1)
        step = region.step(lambda position: self._growth_at(position) <= allowed)
        reserve = _RESERVED_SOLVES * len(self.state.at_best_position) * solver.first.cost(REFINING_STEPS)
        if step.any() and solver.budget.left < reserve:
            solver.state.limited = True
            return np.zeros(len(step))
        return step

    def _solve_after(self, step: np.ndarray) -> None:
        """Begin a solve at this step from the best position, whose runs it starts from."""
        assert self.state.trust_region.position is not None
        self._move_to(self.state.trust_region.position + step)
        state = self.solver.state
        state.inexact = bool(np.abs(step).max() > _SHORT_STEP)
        state.warm_starts = list(self.state.at_best_position)
        state.accepted = []
        state.finished = False
        self.solver.begin_next_slab(0.0)

    def _optimum(self) -> Optimum:
        """The present solution, as the end of one start."""
        solver = self.solver
        solver.assemble(self._runs)
        sets = solver.problem.observations
        position = self._position
        count = sum(len(observations.points) for observations in sets)
        try:
            with solver.model.clock("diagnosis"):
                covariance = uncertainty(solver.model)
        except ValueError:  # The solution is not finite.
            return Optimum(position, np.full(len(position), np.inf), np.inf, count, np.inf, solved=False)
        misfits = [np.asarray(fitted["fitted"]) - fitted["values"] for fitted in covariance.readings]
        amplitudes = amplitudes_of(sets, self._runs)
        pattern = max(
            summarize_misfit(observations, misfit, amplitude, solver.goal.tolerance).shared / (2 * amplitude)
            for observations, misfit, amplitude in zip(sets, misfits, amplitudes, strict=True)
        )
        # The covariance is that of the viscosity itself, whose position is a logarithm.
        coordinates = self.state.coordinates
        derivatives = np.where(coordinates.scale > 0, coordinates.derivatives(position), covariance.values)
        return Optimum(
            position=position,
            errors=covariance.errors / covariance.widened / derivatives,
            deviance=likelihood(sets, misfits, amplitudes).deviance,
            count=count,
            pattern=pattern,
            solved=all(slab.error_ratio < 1 / AIM for slab in solver.state.accepted),
        )

    def _compare_starts(self) -> None:
        """Begin another start if the best optimum is in doubt and the work suffices. Otherwise end with the best."""
        solver = self.solver
        multistart = self.state.multistart
        optimum = self._optimum()
        multistart.optima.append(optimum)
        if multistart.best is optimum:
            self.state.at_best_optimum = self._records()
        start = multistart.next_start()
        if start is not None and solver.budget.left > solver.work / len(multistart.optima):
            self._move_to(start)
            self.state.trust_region = TrustRegion()
            solver.state.accepted = []
            solver.state.finished = False
            self._begin_start(first_run_serves=False)
        elif multistart.best is not optimum:
            self._return_to_best_optimum()

    def _return_to_best_optimum(self) -> None:
        state = self.solver.state
        state.accepted = []
        state.slab.attempts = []
        state.slab.best = None
        state.inexact = False
        for record in self.state.at_best_optimum:
            state.accepted.append(self.solver.reassess(record))
        state.finished = True
        if state.unknowns_held:
            self._linearize()  # for the observations' weights there

    def _recover(self) -> bool:
        """After a solve has failed: treat that as a step, or a start, that has failed. False if it was the first."""
        region = self.state.trust_region
        if region.position is not None and self.solver.state.inexact:
            region.update(self._position, np.inf, None, exact=False)
            self._solve_after(self._admissible_step())
            return True
        if self.state.at_best_optimum:
            self._return_to_best_optimum()
            return True
        return False
