"""Giving `solve` a controller, slab lengths or an estimate's resolution of a test's own."""

from dataclasses import dataclass, replace
from functools import partial

from tal_deepxde.adaptivity.controller import Action, Controller
from tal_deepxde.adaptivity.slab_lengths import SlabLengths
from tal_deepxde.estimation import choice
from tal_deepxde.estimation.elements.discretization import Elements
from tal_deepxde.solver import strategy


@dataclass(frozen=True)
class Scripted(Controller):
    """Takes these actions on each slab, one after another, and then accepts the best run."""

    script: tuple[Action, ...] = ()

    def decide(self, attempts, on_whole_span):
        return list(self.script[len(attempts) - 1 : len(attempts)])


@dataclass(frozen=True)
class GivenLengths(SlabLengths):
    """The first slab, and optionally all later ones, have a given length."""

    first_length: float = 1.0
    later_length: float | None = None

    def first(self):
        return self.first_length

    def following(self, attempts, length):
        return self.later_length or super().following(attempts, length)


def override_strategy(monkeypatch, *, actions=None, first_length=None, later_length=None):
    """For the rest of a test, `solve` takes these actions and uses these lengths. What is None stays as it is."""
    choose = strategy.choose_strategy

    def choose_for_the_test(*arguments):
        chosen = choose(*arguments)
        if actions is not None:
            usual = chosen.controller
            chosen = replace(chosen, controller=Scripted(**vars(usual), script=tuple(actions)))
        if first_length is not None:
            lengths = GivenLengths(**vars(chosen.slab_lengths), first_length=first_length, later_length=later_length)
            chosen = replace(chosen, slab_lengths=lengths)
        return chosen

    monkeypatch.setattr(strategy, "choose_strategy", choose_for_the_test)


def override_resolution(monkeypatch, fineness):
    """For the rest of a test, an estimate is made on one mesh only. A conservative scheme's has this fineness."""
    usual = choice.discretizations

    def on_one_mesh(make):
        chosen = make()
        if isinstance(chosen, Elements):
            return replace(chosen, nodes=chosen.nodes[:1])
        return replace(chosen, fineness=(fineness,))

    monkeypatch.setattr(choice, "discretizations", lambda *given: [partial(on_one_mesh, m) for m in usual(*given)])
