"""PyTorch's elementwise operations, as rules that build formulas.

The names and the arguments are those of ATen, the library of operations to which PyTorch dispatches every call. It
includes the operations that autograd's reverse pass runs.
"""

import operator

from ..elementary import COMPOSED, OPERATIONS, Rule, rule_for
from ..formulas import Formula

# Above a threshold, PyTorch's softplus is the identity. From this threshold on, the step there is below 3e-9.
_NEGLIGIBLE_THRESHOLD = 20


def _clamp(a: Formula, low: Formula | None = None, high: Formula | None = None) -> Formula:
    if low is not None:
        a = a.then("maximum", low)
    if high is not None:
        a = a.then("minimum", high)
    return a


def _is_negligible(threshold: Formula) -> bool:
    return threshold.number is not None and threshold.number >= _NEGLIGIBLE_THRESHOLD


def _softplus(a: Formula, beta: Formula | float = 1, threshold: Formula | None = None) -> Formula:
    """log(1 + exp(β·a)) / β, or a itself where β·a is above the threshold."""
    scaled = beta * a
    smooth = scaled.then("softplus") / beta
    if threshold is None or _is_negligible(threshold):
        return smooth
    return threshold.then("less", scaled).then("where", a, smooth)


def _softplus_backward(cotangent: Formula, a: Formula, beta: Formula, threshold: Formula) -> Formula:
    """The cotangent times the derivative of `_softplus`."""
    scaled = beta * a
    slope = scaled.then("sigmoid")
    if not _is_negligible(threshold):
        slope = threshold.then("less", scaled).then("where", 1, slope)
    return cotangent * slope


# The operations on booleans. Their rules hold for operands that are zero or one.
LOGICAL: dict[str, Rule] = {
    "logical_and": operator.mul,
    "bitwise_and": operator.mul,
    "logical_or": rule_for("maximum"),
    "bitwise_or": rule_for("maximum"),
    "logical_not": lambda a: 1 - a,
    "bitwise_not": lambda a: 1 - a,
}

# The operations whose formulas are zero or one.
PREDICATES = {"lt", "le", "gt", "ge", "eq", "ne", "less", *LOGICAL}

ELEMENTWISE: dict[str, Rule] = {
    # Those that PyTorch calls by our name. Its "equal" compares whole tensors, and its "softplus" has more arguments.
    **{name: rule_for(name) for name in OPERATIONS if name not in ("softplus", "equal")},
    **COMPOSED,
    **LOGICAL,
    "add": lambda a, b, alpha=1: a + alpha * b,
    "sub": lambda a, b, alpha=1: a - alpha * b,
    "rsub": lambda a, b, alpha=1: b - alpha * a,
    "mul": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
    "remainder": rule_for("mod"),
    "sgn": rule_for("sign"),
    "clamp": _clamp,
    "clamp_min": _clamp,
    "clamp_max": rule_for("minimum"),
    "masked_fill": lambda a, mask, value: mask.then("where", value, a),
    "lt": rule_for("less"),
    "eq": rule_for("equal"),
    "softplus": _softplus,
    "copy": lambda destination, source: source,
    # Those of the reverse pass, where y is the result of the forward operation and a its operand.
    "softplus_backward": _softplus_backward,
    "tanh_backward": lambda cotangent, y: cotangent * (1 - y * y),
    "sigmoid_backward": lambda cotangent, y: cotangent * y * (1 - y),
    "threshold_backward": lambda cotangent, a, least: least.then("less", a).then("where", cotangent, 0),
}
