"""Results that are made up for the tests of the gate, the baseline and the report."""

from tal_deepxde.suite.benchmark import Run
from tal_deepxde.suite.tracking import results


def result(error=0.01, seed=0, seconds=10.0, problem="burgers-moving", method="tal", budget=None, **more):
    figures = {
        "status": "ok",
        "definition": "p0",
        "measure": results.RELATIVE_L2,
        "errors": {"u": error},
        "seconds": {"pde": seconds, "total": seconds},
        "calibration": 0.02,
        "settings": {"width": 20},
        "sketch": {"label": "t = 1", "dim": 1, "x": [0, 1], "prediction": [[0, 1]], "exact": [[0, 1]], "mesh": None},
    }
    return results.header(Run(problem, method, seed=seed, seconds=budget)) | figures | more


def seeds(errors, **more):
    return [result(error, seed, **more) for seed, error in enumerate(errors)]


STEADY = seeds([0.0098, 0.01, 0.0102])
