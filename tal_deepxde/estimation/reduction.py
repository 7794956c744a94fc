"""Any equation as one of first order in time and second order in space, by making derivatives fields of their own.

u_tt = u_xx becomes v_t = u_xx with u_t = v, and u_t + u_xxx = 0 becomes u_t + w_x = 0 with u_xx = w. Each added field
brings the row that defines it, which a network meets exactly.
"""

from collections import Counter
from typing import NamedTuple

from ..jets import Derivative


class Unknown(NamedTuple):
    """A derivative of an output. `step` is the last part of it: what defines it from the field before."""

    output: int
    derivative: Derivative = ()
    step: Derivative = ()


def without(derivative: Derivative, part: Derivative) -> Derivative | None:
    """What is left to take after `part`, or None if that is not part of it."""
    if Counter(part) - Counter(derivative):
        return None
    return tuple(sorted((Counter(derivative) - Counter(part)).elements()))


class Reduction:
    """`used` holds the derivatives that the equation takes of each output. `time` is its column, if any."""

    def __init__(self, used: list[set[Derivative]], time: int | None) -> None:
        self.fields = [Unknown(j) for j in range(len(used))]  # the outputs, and then the added fields
        self.orders: list[tuple[int, int]] = []  # of each output's highest derivatives, in time and along x
        for j, derivatives in enumerate(used):
            in_time = max((d.count(time) for d in derivatives), default=0)
            along_x = max((len(d) for d in derivatives if set(d) == {0}), default=0)
            self.orders.append((in_time, along_x))
            if time is not None:
                self.fields += [Unknown(j, (time,) * k, (time,)) for k in range(1, in_time)]
            self.fields += [Unknown(j, (0,) * k, (0, 0)) for k in range(2, along_x, 2)]

    def place(self, output: int, derivative: Derivative) -> tuple[int, Derivative]:
        """A derivative of an output as the lowest derivative of a field."""
        options = ((k, without(derivative, f.derivative)) for k, f in enumerate(self.fields) if f.output == output)
        return min(((k, rest) for k, rest in options if rest is not None), key=lambda option: len(option[1]))

    def definitions(self) -> list[tuple[int, int, Derivative]]:
        """For each added field: its index, and the field and the derivative of it that it equals."""
        return [
            (k, self.place(field.output, without(field.derivative, field.step) or ())[0], field.step)
            for k, field in enumerate(self.fields)
            if field.step
        ]
