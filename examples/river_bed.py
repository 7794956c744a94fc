"""An unknown function: the bed under a shallow flow, from noisy observations of the water's surface.

With the surface's level η, the discharge q, the bed's height b and the depth h = η − b, the equations are

    η_t + q_x = ν·η_xx,
    q_t + (q²/h)_x + g·h·η_x = ν·q_xx.

The bed is a third output, and a third equation, b_t = 0, makes it depend on x alone.
"""

import deepxde as dde
import numpy as np

import tal_deepxde as tal

GRAVITY = 9.81
VISCOSITY = 0.05
LENGTH = 10  # of the river, in metres
DURATION = 2.0  # in seconds
LEVEL = 1.0  # at first, and always at the outlet
DISCHARGE = 1.5  # at first, and always at the inlet


def true_bed(x):
    return 0.2 * np.exp(-((x - 5) ** 2))


def simulate(times, cells=500, longest_step=1e-3):
    """The flow over the true bed, by central differences and third-order Runge-Kutta steps.

    It stands in for a real river. Returns the cells' centres, and the level there at each of the times.
    """
    dx = LENGTH / cells
    x = (np.arange(cells + 2) - 0.5) * dx  # with a ghost cell beyond each end
    bed = true_bed(x)

    def d_dx(f):
        return (f[2:] - f[:-2]) * (0.5 / dx)

    def d2_dx2(f):
        return (f[2:] + f[:-2] - 2 * f[1:-1]) * dx**-2

    def with_ghost_cells(state):
        level, q = state.copy()
        # At the inlet, η_x = 0 and the discharge is given. At the outlet, the level is given and q_x = 0.
        level[0] = level[1]
        q[0] = 2 * DISCHARGE - q[1]
        level[-1] = 2 * LEVEL - level[-2]
        q[-1] = q[-2]
        return level, q

    def rate(state):
        level, q = with_ghost_cells(state)
        h = level - bed
        change = np.zeros_like(state)
        change[0, 1:-1] = VISCOSITY * d2_dx2(level) - d_dx(q)
        change[1, 1:-1] = VISCOSITY * d2_dx2(q) - (d_dx(q**2 / h) + GRAVITY * h[1:-1] * d_dx(level))
        return change

    state = np.array([np.full_like(x, LEVEL), np.full_like(x, DISCHARGE)])
    levels = []
    for interval in np.diff(times, prepend=0):
        steps = int(np.ceil(interval / longest_step))
        dt = interval / steps
        for _ in range(steps):
            first = state + dt * rate(state)
            second = 0.75 * state + 0.25 * (first + dt * rate(first))
            state = (state + 2 * (second + dt * rate(second))) / 3
        level, _ = with_ghost_cells(state)
        levels.append(level)
    return x, levels


def measure():
    """Simulated observations of the level at 40 gauges and 20 times, with 2 mm of noise. Returns points and values."""
    times = np.linspace(0.1, DURATION, 20)
    gauges = np.linspace(0.125, 9.875, 40)
    x, levels = simulate(times)
    points = np.column_stack([np.tile(gauges, len(times)), np.repeat(times, len(gauges))])
    exact = np.concatenate([np.interp(gauges, x, level) for level in levels])
    noise = np.random.default_rng(0).normal(0, 0.002, len(exact))
    return points, exact + noise


def at_inlet(x, on_boundary):
    return on_boundary and dde.utils.isclose(x[0], 0)


def at_outlet(x, on_boundary):
    return on_boundary and not at_inlet(x, on_boundary)


def solve(**options):
    """Fit the bed and return the trained model. `options` are passed to `tal.solve`."""
    nu = tal.Viscosity(VISCOSITY)

    def pde(x, y):
        level = y[:, 0:1]
        q = y[:, 1:2]
        bed = y[:, 2:3]
        h = level - bed
        mass = dde.grad.jacobian(level, x, j=1) + dde.grad.jacobian(q, x, j=0) - nu * dde.grad.hessian(level, x)
        inertia = dde.grad.jacobian(q, x, j=1) + dde.grad.jacobian(q**2 / h, x, j=0)
        pressure = GRAVITY * h * dde.grad.jacobian(level, x, j=0)
        momentum = inertia + pressure - nu * dde.grad.hessian(q, x)
        bed_t = dde.grad.jacobian(bed, x, j=1)
        return [mass, momentum, bed_t]

    points, levels = measure()
    geomtime = dde.geometry.GeometryXTime(dde.geometry.Interval(0, LENGTH), dde.geometry.TimeDomain(0, DURATION))
    conditions = [
        dde.icbc.IC(geomtime, lambda x: LEVEL, lambda _, on_initial: on_initial, component=0),
        dde.icbc.IC(geomtime, lambda x: DISCHARGE, lambda _, on_initial: on_initial, component=1),
        dde.icbc.DirichletBC(geomtime, lambda x: DISCHARGE, at_inlet, component=1),
        dde.icbc.DirichletBC(geomtime, lambda x: LEVEL, at_outlet, component=0),
        dde.icbc.DirichletBC(geomtime, lambda x: 0, at_inlet, component=2),  # The bed is surveyed at the inlet.
        dde.icbc.PointSetBC(points, levels[:, None], component=0),
    ]
    data = dde.data.TimePDE(geomtime, pde, conditions, num_domain=2000, num_boundary=100, num_initial=200)
    return tal.solve(data, nu, outputs=3, **options)


if __name__ == "__main__":
    model = solve()
    print(model.diagnosis)
    crest = [[5.0, 1.0]]
    height = model.predict(crest)[0, 2]
    standard_error = tal.uncertainty(model).band(crest)[0, 2]
    print(f"The crest is {height:.3f} ± {standard_error:.3f} m high.")
    tal.plot(model, "river_bed.png", names=["level", "discharge", "bed"])
