"""Rain carries a solute into dry loam: Richards' equation and transport, with flux conditions at the surface.

The outputs are the suction s and the concentration c, at the height z in [−1, 0]. With the water content θ(s), the
conductivity K(s) and the dispersivity λ,

    θ_t + q_z = 0, where q = K·(s_z − 1) is the upward flux of water,
    θ·c_t + q·c_z = (λ·|q|·c_z)_z.
"""

import deepxde as dde

import tal_deepxde as tal

# Loam in van Genuchten and Mualem's model, in metres and days.
N = 1.56
M = 1 - 1 / N
ALPHA = 3.6
SATURATED_CONDUCTIVITY = 0.2496
RESIDUAL_CONTENT = 0.078
SATURATED_CONTENT = 0.43

RAIN = 0.05  # the water that enters at the surface in a day
SOLUTE = 2.5  # the solute that enters with it


def effective_saturation(y):
    suction = y[:, 0:1]
    return (1 + (ALPHA * suction) ** N) ** -M


def water_content(y):
    return RESIDUAL_CONTENT + (SATURATED_CONTENT - RESIDUAL_CONTENT) * effective_saturation(y)


def water_flux(x, y):
    saturation = effective_saturation(y)
    conductivity = SATURATED_CONDUCTIVITY * saturation**0.5 * (1 - (1 - saturation ** (1 / M)) ** M) ** 2
    suction_z = dde.grad.jacobian(y, x, i=0, j=0)
    return conductivity * (suction_z - 1)


def at_surface(x, on_boundary):
    return on_boundary and dde.utils.isclose(x[0], 0)


def at_bottom(x, on_boundary):
    return on_boundary and not at_surface(x, on_boundary)


def solve(**options):
    """Solve the problem and return the trained model. `options` are passed to `tal.solve`."""
    # The dispersivity sets the width of the solute's front, so it takes the part of the viscosity.
    dispersivity = tal.Viscosity(0.1)

    def dispersion(x, y):
        return dispersivity * abs(water_flux(x, y)) * dde.grad.jacobian(y, x, i=1, j=0)

    def pde(x, y):
        theta = water_content(y)
        q = water_flux(x, y)
        c_z = dde.grad.jacobian(y, x, i=1, j=0)
        c_t = dde.grad.jacobian(y, x, i=1, j=1)
        water_balance = dde.grad.jacobian(theta, x, j=1) + dde.grad.jacobian(q, x, j=0)
        solute_balance = theta * c_t + q * c_z - dde.grad.jacobian(dispersion(x, y), x, j=0)
        return [water_balance, solute_balance]

    def water_enters(x, y, _):
        return water_flux(x, y) + RAIN

    def solute_enters(x, y, _):
        solute_flux = water_flux(x, y) * y[:, 1:2] - dispersion(x, y)
        return solute_flux + SOLUTE

    geomtime = dde.geometry.GeometryXTime(dde.geometry.Interval(-1, 0), dde.geometry.TimeDomain(0, 1))
    conditions = [
        dde.icbc.IC(geomtime, lambda x: 1, lambda _, on_initial: on_initial, component=0),
        dde.icbc.IC(geomtime, lambda x: 0, lambda _, on_initial: on_initial, component=1),
        dde.icbc.OperatorBC(geomtime, water_enters, at_surface),
        dde.icbc.OperatorBC(geomtime, solute_enters, at_surface),
        # The bottom drains freely.
        dde.icbc.NeumannBC(geomtime, lambda x: 0, at_bottom, component=0),
        dde.icbc.NeumannBC(geomtime, lambda x: 0, at_bottom, component=1),
    ]
    data = dde.data.TimePDE(geomtime, pde, conditions, num_domain=2000, num_boundary=100, num_initial=200)
    return tal.solve(data, dispersivity, outputs=2, positive=(0,), **options)


if __name__ == "__main__":
    model = solve()
    print(model.diagnosis)
    tal.plot(model, "infiltration.png", names=["suction", "solute"])
