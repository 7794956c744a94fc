"""A timed solve, for the checks that print their figures."""

import time
import warnings

import numpy as np

import tal_deepxde as tal
from tal_deepxde.backend import dde


def solved(data, *arguments, seed, **options):
    """The model, and a summary of the solve."""
    dde.config.set_random_seed(seed)
    started = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=tal.TrustWarning):
        model = tal.solve(data, *arguments, seed=seed, verbose=False, **options)
    seconds = time.perf_counter() - started
    verdict = "trusted" if model.diagnosis.trusted else "flagged"
    estimate = max(model.diagnosis.error or [np.nan])
    return model, f"{verdict}, estimate {estimate:.1e}, {len(model.subdomains)} subdomains, {seconds:.0f} s"
