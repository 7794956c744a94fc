"""Derivatives with respect to the inputs, carried forward through a network.

A *jet* is a list of arrays of shape (features, points), one for each *derivative*. A derivative is a
sum of partial derivatives, each written as the sorted input columns that it differentiates by:
`((),)` is the value, `((0, 0),)` is d²/dx², and `((0, 0), (1, 1))` is the Laplacian.

Only arithmetic operators are used here, so jets may hold NumPy arrays or TensorFlow tensors.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, reduce
from itertools import combinations
from operator import add, mul
from typing import Any

Derivative = tuple[int, ...]
DifferentialOperator = tuple[Derivative, ...]
JetLayout = tuple[DifferentialOperator, ...]
Jet = list[Any]

VALUE: JetLayout = (((),),)


def layout_for(derivatives: Iterable[Derivative]) -> JetLayout:
    """One derivative for each derivative and for each lower one that it needs. The value is first."""
    needed = {part for d in [(), *derivatives] for n in range(len(d) + 1) for part in combinations(d, n)}
    return tuple((d,) for d in sorted(needed, key=lambda d: (len(d), d)))


def order(layout: JetLayout) -> int:
    return max(len(diff_op[0]) for diff_op in layout)


def total(terms: Iterable[Any]) -> Any:
    return reduce(add, terms)


def _partitions(items: Derivative) -> Iterator[list[Derivative]]:
    if not items:
        yield []
        return
    for rest in _partitions(items[1:]):
        yield [items[:1], *rest]
        for i, block in enumerate(rest):
            yield [*rest[:i], items[:1] + block, *rest[i + 1 :]]


@cache
def _products(layout: JetLayout) -> list[Counter[tuple[int, ...]]]:
    """For each derivative, how often each product of derivatives occurs in Faà di Bruno's formula."""
    result = []
    for index, diff_op in enumerate(layout):
        products: Counter[tuple[int, ...]] = Counter({(index,): 1} if index else {(): 1})
        for derivative in diff_op:
            for blocks in _partitions(derivative):
                if len(blocks) > 1:
                    products[tuple(sorted(layout.index((b,)) for b in blocks))] += 1
        result.append(products)
    return result


def _times(first: Any, count: int, jet: Jet, factors: Sequence[int]) -> Any:
    return reduce(mul, (jet[i] for i in factors), first if count == 1 else first * count)


def compose(layout: JetLayout, slopes: Sequence[Any], jet: Jet) -> Jet:
    """The jet of f(a) from the jet of a, where `slopes[k]` is f⁽ᵏ⁾(a).

    Faà di Bruno: ∂^α f(a) = Σ over partitions π of α of f^(|π|)(a) · Π over B in π of ∂^B a.
    """
    return [
        total(_times(slopes[len(factors)], count, jet, factors) for factors, count in products.items())
        for products in _products(layout)
    ]


def compose_transpose(layout: JetLayout, slopes: Sequence[Any], jet: Jet, cotangent: Jet) -> Jet:
    """The reverse pass of `compose`. It needs one more slope."""
    parts = defaultdict(list)
    for products, outer in zip(_products(layout), cotangent, strict=True):
        for factors, count in products.items():
            parts[0].append(_times(outer * slopes[len(factors) + 1], count, jet, factors))
            for index in set(factors):
                others = list(factors)
                others.remove(index)
                repeats = count * factors.count(index)
                parts[index].append(_times(outer * slopes[len(factors)], repeats, jet, others))
    return [total(parts[index]) for index in range(len(layout))]
