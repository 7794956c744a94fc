"""The documented interface as plain values: each name's arguments, and each command's flags."""

import argparse
import inspect
from pkgutil import resolve_name

NAMES = {
    "tal_deepxde": "Viscosity solve save load diagnose uncertainty plot export Model LiftedFNN LiftedPDE "
    "MeasureWeightedResampler ViscosityContinuation SOAP GaussNewton "
    "SetupError TrainingError StorageError TrustWarning",
    "tal_deepxde.settings": "Settings Stage Architecture Sampling Meshing Fitting",
    "tal_deepxde.mesh.monitors": "Arclength Compression",
    "tal_deepxde.analysis.theory": "ntk_spectrum sampling_variance error_bound",
    "tal_deepxde.suite.benchmark": "Problem Task Outcome",
    "tal_deepxde.solutions.burgers": "sines",
}
DOCUMENTED = [f"{module}:{name}" for module, listed in NAMES.items() for name in listed.split()]


def arguments(name):
    """[name, how it may be passed, whether it is required] for each argument."""
    try:
        parameters = inspect.signature(resolve_name(name)).parameters.values()
    except ValueError:  # an exception with no constructor of its own
        return []
    return [[p.name, p.kind.name, p.default is p.empty and "VAR" not in p.kind.name] for p in parameters]


def flags():
    from tal_deepxde.suite.cli import build_parser

    (commands,) = (a.choices for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {name: [s for a in c._actions for s in a.option_strings or [a.dest]] for name, c in commands.items()}


def interface():
    return {"arguments": {name: arguments(name) for name in DOCUMENTED}, "flags": flags()}
