"""Adaptive lifting (TAL-PINN) for DeepXDE problems with shocks.

The names below are the public interface. Each is imported on first use, so
importing the package does not load TensorFlow.
"""

from importlib import import_module

__version__ = "0.2.0"

_EXPORTS = {
    "Viscosity": "problem.viscosity",
    "solve": "solver.solve",
    "save": "storage.models",
    "load": "storage.models",
    "diagnose": "analysis.diagnostics",
    "Quantity": "quantities.quantity",
    "evaluate": "analysis.evaluation",
    "uncertainty": "inverse.uncertainty",
    "plot": "plotting.plots",
    "export": "plotting.export",
    "Model": "training.model",
    "LiftedFNN": "nn.lifted",
    "LiftedPDE": "training.lifted_pde",
    "MeasureWeightedResampler": "training.resampler",
    "ViscosityContinuation": "training.continuation",
    "SOAP": "optimizers.soap",
    "GaussNewton": "optimizers.gauss_newton",
    "SetupError": "errors",
    "TrainingError": "errors",
    "StorageError": "errors",
    "TrustWarning": "errors",
}
__all__ = list(_EXPORTS)


def __getattr__(name: str) -> object:
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_EXPORTS[name]}"), name)


def __dir__() -> list[str]:
    return __all__
