"""The steady bow shock ahead of a cylinder in a gas at Mach 3.

The equations are Euler's, with viscosity on the conserved quantities q: f_x + g_y = ν·Δq. The outputs are the density,
the two velocities and the pressure. By symmetry, the domain is the upper half of the flow ahead of the cylinder.
"""

import deepxde as dde

import tal_deepxde as tal

GAMMA = 1.4  # the ratio of specific heats
MACH = 3
VISCOSITY = 3e-3
RADIUS = 0.5  # of the cylinder
FREE_STREAM = (1, MACH, 0, 1 / GAMMA)  # ρ, u, v and p, in units that make the speed of sound one

geometry = dde.geometry.Rectangle([-1.3, 0], [0, 2]) - dde.geometry.Disk([0, 0], RADIUS)


def pde(x, y):
    rho = y[:, 0:1]
    u = y[:, 1:2]
    v = y[:, 2:3]
    p = y[:, 3:4]
    energy = p / (GAMMA - 1) + rho * (u**2 + v**2) / 2
    laws = [  # (quantity, flux along x, flux along y)
        (rho, rho * u, rho * v),
        (rho * u, rho * u**2 + p, rho * u * v),
        (rho * v, rho * u * v, rho * v**2 + p),
        (energy, u * (energy + p), v * (energy + p)),
    ]
    residuals = []
    for q, f, g in laws:
        divergence = dde.grad.jacobian(f, x, j=0) + dde.grad.jacobian(g, x, j=1)
        laplacian = dde.grad.hessian(q, x, i=0, j=0) + dde.grad.hessian(q, x, i=1, j=1)
        residuals.append(divergence - VISCOSITY * laplacian)
    return residuals


def on_inflow(x, on_boundary):
    """The left side and the top, where the gas has not yet met the shock."""
    return on_boundary and (dde.utils.isclose(x[0], -1.3) or dde.utils.isclose(x[1], 2))


def on_wall(x, on_boundary):
    """The cylinder, and the plane of symmetry. The gas leaves at x = 0, which needs no condition."""
    return on_boundary and not on_inflow(x, on_boundary) and not dde.utils.isclose(x[0], 0)


def outward_normal(points):
    """The two components of the boundary's normal at an array of points, each as a tensor."""
    normal = geometry.boundary_normal(points).astype(points.dtype)
    return dde.backend.as_tensor(normal[:, 0:1]), dde.backend.as_tensor(normal[:, 1:2])


def normal_velocity(x, y, points):
    """Zero on the wall, because no gas passes through it."""
    n_x, n_y = outward_normal(points)
    return y[:, 1:2] * n_x + y[:, 2:3] * n_y


def shear(x, y, points):
    """The normal derivative of the velocity, along the wall. It is zero, because the gas slips."""
    n_x, n_y = outward_normal(points)
    u_n = dde.grad.jacobian(y, x, i=1, j=0) * n_x + dde.grad.jacobian(y, x, i=1, j=1) * n_y
    v_n = dde.grad.jacobian(y, x, i=2, j=0) * n_x + dde.grad.jacobian(y, x, i=2, j=1) * n_y
    return v_n * n_x - u_n * n_y


def inflow_condition(component):
    return dde.icbc.DirichletBC(geometry, lambda x: FREE_STREAM[component], on_inflow, component=component)


def solve(**options):
    """Solve the problem and return the trained model. `options` are passed to `tal.solve`."""
    inflow = [inflow_condition(component) for component in range(4)]
    wall = [
        dde.icbc.OperatorBC(geometry, normal_velocity, on_wall),
        dde.icbc.OperatorBC(geometry, shear, on_wall),
        dde.icbc.NeumannBC(geometry, lambda x: 0, on_wall, component=0),
        dde.icbc.NeumannBC(geometry, lambda x: 0, on_wall, component=3),
    ]
    data = dde.data.PDE(geometry, pde, inflow + wall, num_domain=2000, num_boundary=400)
    return tal.solve(data, positive=(0, 3), **options)


if __name__ == "__main__":
    model = solve()
    print(model.diagnosis)
    nose_pressure = model.predict([[-RADIUS, 0]])[0, 3]
    print("The pressure at the nose is", GAMMA * nose_pressure, "times that upstream.")
    tal.plot(model, "bow.png", names=["rho", "u", "v", "p"])
