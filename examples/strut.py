"""A starting guess: a strut beyond its buckling load, θ″ + load·sin θ = 0. It may stay straight, or bend either way.

A function picks the branch. An earlier model then makes each step of a sweep cheap.
"""

import deepxde as dde
import numpy as np

import tal_deepxde as tal


def solve(load=15.0, initial_guess=lambda s: np.cos(np.pi * s), **options):
    """Solve for the angle along the strut, and return the trained model. `options` are passed to `tal.solve`."""

    def pde(s, angle):
        return dde.grad.hessian(angle, s) + load * dde.backend.sin(angle)

    strut = dde.geometry.Interval(0, 1)
    hinges = dde.icbc.NeumannBC(strut, lambda s: 0, lambda s, on_boundary: on_boundary)
    return tal.solve(dde.data.PDE(strut, pde, [hinges], 200, 2), initial_guess=initial_guess, **options)


if __name__ == "__main__":
    model = solve(verbose=False)
    for load in (17.0, 19.0, 21.0):
        model = solve(load, initial_guess=model, verbose=False)
        print(f"load {load}: {np.degrees(model.predict([[0.0]])).item():.2f}° at the hinge. {model.diagnosis.verdict}")
    tal.plot(model, "strut.png", names=["angle"])
