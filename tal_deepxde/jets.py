"""Jets: a function's values together with its derivatives, carried forward through a network.

This is Taylor-mode automatic differentiation (Griewank and Walther, Evaluating Derivatives, 2nd ed., chapter 13).

- A *derivative* is written as the sorted input columns that it differentiates by. So `()` is the value, `(0, 0)` is
  ∂²/∂x², and `(0, 1)` is ∂²/∂x∂y.
- A *differential operator* is a sum of derivatives of one order. Most have a single term, such as `((0, 0),)`. The
  Laplacian `((0, 0), (1, 1))` is carried as one sum, which is cheaper than carrying its terms.
- A *layout* lists differential operators, the value first.
- A *jet* has one array of shape (features, points) for each operator of its layout.

Only + and · are used here, so a jet may hold NumPy arrays or the framework's tensors.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, reduce
from itertools import combinations
from operator import add
from typing import Protocol, Self, TypeAlias, TypeVar

import numpy as np

Derivative: TypeAlias = tuple[int, ...]
DifferentialOperator: TypeAlias = tuple[Derivative, ...]
JetLayout: TypeAlias = tuple[DifferentialOperator, ...]
# A list of tensors is a jet too. A type checker knows nothing of tensors, and accepts one wherever an array may stand.
Jet: TypeAlias = list[np.ndarray]
# A product of entries of a jet, as their sorted indices. So (1, 1, 2) is jet[1]²·jet[2], and () is one.
_Product: TypeAlias = tuple[int, ...]

VALUE: JetLayout = (((),),)  # the layout of the values alone


class _Addable(Protocol):
    def __add__(self, other: Self, /) -> Self: ...


_Term = TypeVar("_Term", bound=_Addable)


def layout_for(derivatives: Iterable[Derivative]) -> JetLayout:
    """The layout of these derivatives, and of each lower one that the chain rule needs for them.

    It is sorted by order, so the value comes first. For u_xy it lists u, u_x, u_y and u_xy.
    """
    needed: set[Derivative] = {()}
    for derivative in derivatives:
        for length in range(1, len(derivative) + 1):
            needed.update(combinations(derivative, length))
    by_order = sorted(needed, key=lambda derivative: (len(derivative), derivative))
    return tuple((derivative,) for derivative in by_order)


def order(layout: JetLayout) -> int:
    """The order of the highest derivative in a layout."""
    return max(len(diff_op[0]) for diff_op in layout)


def total(terms: Iterable[_Term]) -> _Term:
    """The sum of one or more terms, from left to right. Unlike `sum`, it spends no operation on adding a zero."""
    return reduce(add, terms)


def _partitions(derivative: Derivative) -> Iterator[list[Derivative]]:
    """Every way to divide the differentiations of a derivative into blocks. Repeated ones count as distinct."""
    if not derivative:
        yield []
        return
    first = derivative[:1]
    for blocks in _partitions(derivative[1:]):
        # The first differentiation forms a block by itself, or joins one of the others' blocks.
        yield [first, *blocks]
        for i, block in enumerate(blocks):
            yield [*blocks[:i], first + block, *blocks[i + 1 :]]


@cache
def _chain_rule_terms(layout: JetLayout) -> list[Counter[_Product]]:
    """For each operator of a layout, how often each product of jet entries occurs in Faà di Bruno's formula."""
    value_terms: Counter[_Product] = Counter({(): 1})
    all_terms = [value_terms]
    for index in range(1, len(layout)):
        # The partitions with one block are linear in the jet, so they add up to the operator's entry itself.
        terms: Counter[_Product] = Counter({(index,): 1})
        for derivative in layout[index]:
            for blocks in _partitions(derivative):
                if len(blocks) > 1:
                    factors = sorted(layout.index((block,)) for block in blocks)
                    terms[tuple(factors)] += 1
        all_terms.append(terms)
    return all_terms


def _multiply(coefficient: np.ndarray, count: int, jet: Jet, factors: Sequence[int]) -> np.ndarray:
    """The product of a coefficient, a count, and those entries of a jet whose indices are the `factors`."""
    product = coefficient
    if count != 1:
        product = product * count
    for index in factors:
        product = product * jet[index]
    return product


def compose(layout: JetLayout, slopes: Sequence[np.ndarray], jet: Jet) -> Jet:
    """The jet of f(a) from the jet of a, for a function f that acts on each entry.

    By Faà di Bruno's formula, with π running over the partitions of α, and B over the blocks of π,

        ∂^α f(a) = Σ_π f^(|π|)(a) · Π_B ∂^B a.

    Args:
        layout: That of both jets.
        slopes: f(a), f'(a), f''(a) and so on up to the layout's order, each (features, points).
        jet: The jet of a.
    """
    composed = []
    for terms in _chain_rule_terms(layout):
        products = (_multiply(slopes[len(factors)], count, jet, factors) for factors, count in terms.items())
        composed.append(total(products))
    return composed


def compose_transpose(layout: JetLayout, slopes: Sequence[np.ndarray], jet: Jet, cotangent: Jet) -> Jet:
    """The reverse pass of `compose`: the cotangent of the jet of a, from the cotangent of the jet of f(a).

    Args:
        layout: That of all the jets.
        slopes: As for `compose`, and one order more.
        jet: The jet of a.
        cotangent: The derivative of some quantity by each entry of the jet of f(a).
    """
    contributions: list[list[np.ndarray]] = [[] for _ in layout]
    for terms, outer in zip(_chain_rule_terms(layout), cotangent, strict=True):
        for factors, count in terms.items():
            # This term is count · f^(k)(a) · Π jet[i], with k factors. It depends on the value a through f^(k) ...
            k = len(factors)
            contributions[0].append(_multiply(outer * slopes[k + 1], count, jet, factors))
            # ... and on each of its factors, by the product rule.
            for index in set(factors):
                other_factors = list(factors)
                other_factors.remove(index)
                multiplicity = count * factors.count(index)
                contributions[index].append(_multiply(outer * slopes[k], multiplicity, jet, other_factors))
    return [total(summands) for summands in contributions]


@cache
def _product_rule_terms(layout: JetLayout) -> list[Counter[tuple[int, int]]]:
    """For each operator of a layout, how often each product a[i]·b[j] of two jets' entries occurs in Leibniz's rule."""
    all_terms = [Counter({(0, 0): 1})]
    for index, chain_rule_terms in enumerate(_chain_rule_terms(layout)[1:], start=1):
        terms = Counter({(index, 0): 1, (0, index): 1})
        for factors, count in chain_rule_terms.items():
            if len(factors) == 2:  # Either block of such a partition may go to either function.
                terms[factors[0], factors[1]] += count
                terms[factors[1], factors[0]] += count
        all_terms.append(terms)
    return all_terms


def multiply(layout: JetLayout, a: Jet, b: Jet) -> Jet:
    """The jet of a·b, by Leibniz's rule."""
    return [
        total(_multiply(a[i], count, b, [j]) for (i, j), count in terms.items())
        for terms in _product_rule_terms(layout)
    ]


def multiply_transpose(layout: JetLayout, a: Jet, cotangent: Jet) -> Jet:
    """The reverse pass of `multiply`: the cotangent of the jet of b, from that of the jet of a·b."""
    contributions: list[list[np.ndarray]] = [[] for _ in layout]
    for index, terms in enumerate(_product_rule_terms(layout)):
        for (i, j), count in terms.items():
            contributions[j].append(_multiply(a[i], count, cotangent, [index]))
    return [total(summands) for summands in contributions]
