"""Problems whose solutions have many waves, and so get subdomains.

`python -m tests.many_waves SEED [NAME ...]` solves them, and prints each one's true error and time.
"""

import sys
import time

import numpy as np

import tal_deepxde as tal

from .framework import xp
from .hard_to_judge import PI, Case, J, geometry, icbc, laplacian, on, posed, square, true_error


def with_solution(shape, pde, exact, tolerance):
    return Case(posed(shape, pde, [icbc.DirichletBC(shape, exact, on)]), exact, None, {"tolerance": tolerance})


def mode(sine, x, waves):
    return sine(2 * PI * waves * x[:, :1]) * sine(2 * PI * waves * x[:, 1:])


def helmholtz(waves, tolerance):
    def pde(x, u):
        return laplacian(u, x) + (2 * PI * waves) ** 2 * (u + mode(xp.sin, x, waves))

    return with_solution(square(), pde, lambda x: mode(np.sin, x, waves), tolerance)


def chirp(rate, tolerance):
    """Poisson's equation, with the solution sin(rate·r²)."""

    def phase(x):
        return rate * (x[:, :1] ** 2 + x[:, 1:] ** 2)

    def pde(x, u):
        return laplacian(u, x) - 4 * rate * (xp.cos(phase(x)) - phase(x) * xp.sin(phase(x)))

    return with_solution(square(), pde, lambda x: np.sin(phase(x)), tolerance)


def two_scales():
    def pde(x, u):
        return laplacian(u, x) + 8 * PI**2 * (mode(xp.sin, x, 1) + 6.4 * mode(xp.sin, x, 8))

    return with_solution(square(), pde, lambda x: mode(np.sin, x, 1) + 0.1 * mode(np.sin, x, 8), 1e-4)


def plane_wave_on_a_disk():
    disk = geometry.Disk([0, 0], 1)
    return with_solution(disk, lambda x, u: laplacian(u, x) + 400 * u, lambda x: np.cos(x @ [[12], [16]] + 1), 1e-4)


def nonlinear_strip():
    """−Δu + 30·u_x + 200·u³ = f, with twelve waves along a strip and half a wave across it."""

    def exact(library, x):
        return library.sin(25 * x[:, :1]) * library.cos(3 * x[:, 1:])

    def pde(x, u):
        slope = 25 * xp.cos(25 * x[:, :1]) * xp.cos(3 * x[:, 1:])
        source = 634 * exact(xp, x) + 30 * slope + 200 * exact(xp, x) ** 3
        return -laplacian(u, x) + 30 * J(u, x, j=0) + 200 * u**3 - source

    return with_solution(geometry.Rectangle([0, 0], [3, 1]), pde, lambda x: exact(np, x), 1e-4)


CASES = {
    "helmholtz-8": lambda: helmholtz(8, 1e-4),
    "helmholtz-16": lambda: helmholtz(16, 1e-3),
    "chirp-30": lambda: chirp(30, 1e-4),
    "two-scales": two_scales,
    "disk": plane_wave_on_a_disk,
    "strip": nonlinear_strip,
}

if __name__ == "__main__":
    for name in sys.argv[2:] or CASES:
        case = CASES[name]()
        started = time.process_time()
        model = tal.solve(case.data, seed=int(sys.argv[1]), verbose=False, **case.options)
        seconds = time.process_time() - started
        print(
            f"{name}: {'trusted' if model.diagnosis.trusted else 'flagged'}, error {true_error(case, model):.1e},",
            f"estimate {max(model.diagnosis.error or [np.nan]):.1e},",
            f"{len(model.subdomains)} subdomains, {seconds:.0f} s",
            flush=True,
        )
