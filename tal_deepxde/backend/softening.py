"""Formulas whose switches turn smoothly.

The derivative of a formula does not know where a switch turns, so Gauss-Newton cannot move that place. With a logistic
curve for the switch it can.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from .formulas import Formula, needed


def switches_by_value(results: Sequence[Formula]) -> dict[Formula, list[Formula]]:
    """For each symbol that is a value of the field, the switches that depend on nothing else."""
    found = defaultdict(list)
    for formula in needed(results):
        if formula.operation in ("less", "equal", "sign"):
            symbols = [part for part in needed([formula]) if part.operation == "symbol"]
            if len(symbols) == 1 and symbols[0].label[0] == ():
                found[symbols[0]].append(formula)
    return found


def replaced(results: Sequence[Formula], parts: Mapping[Formula, Formula | float]) -> list[Formula]:
    new: dict[Formula, Formula] = {}
    for formula in needed(results):
        if formula in parts:
            new[formula] = formula.book.number(parts[formula])
        elif formula.operands:
            new[formula] = formula.book.apply(formula.operation, *(new[operand] for operand in formula.operands))
        else:
            new[formula] = formula
    return [new[result] for result in results]


def blended(pieces: Sequence[Sequence[Formula]], steps: Sequence[Formula]) -> list[Formula]:
    """r₀ + Σₖ σ(stepₖ)·(rₖ₊₁ − rₖ), for the formulas rₖ that hold between one threshold and the next.

    This averages over the place of the thresholds, so the area under a narrow peak, such as a latent heat, stays.
    """
    results = list(pieces[0])
    for step, below, above in zip(steps, pieces, pieces[1:], strict=False):
        for column, (a, b) in enumerate(zip(below, above, strict=True)):
            if a is not b:
                results[column] += step.then("sigmoid") * (b - a)
    return results
