"""Error against time: TAL at several tolerances, beside finite elements or finite volumes on several meshes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import NamedTuple

import numpy as np
import pandas as pd
import skfem
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from skfem.models import laplace, unit_load

from ...plotting import drawing
from ...solutions.perforated import harmonic_field, values_in_cells
from ...solutions.volumes import ConservationLaw
from .. import registry
from ..problems.as_written import AS_WRITTEN
from ..problems.laws import BURGERS, GAS
from ..problems.on_boxes import by_finite_volumes
from ..problems.pinnacle import plate_with_holes
from ..problems.scoring import Reference, reference
from ..problems.textbook import TEXTBOOK
from ..problems.viscous import ViscousProblem
from ..tracking.results import seconds_with_diagnosis
from .request import Findings, Request

_TOLERANCES = 1e-2, 2e-3, 5e-4


class Timed(NamedTuple):
    """A solution on the test grid, and the seconds that it took to mesh, assemble and solve."""

    prediction: np.ndarray
    seconds: float


class Scheme(NamedTuple):
    """A classical method for one benchmark.

    Attributes:
        solve: Takes the benchmark's reference, for its test grid, and the number of cells along a side.
        cells: The numbers that are tried.
    """

    name: str
    solve: Callable[[Reference, int], Timed]
    cells: Sequence[int]


def _inside_the_shape(scoring: Reference, field: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """A scalar function of points (n, 2) on the test grid, with zero outside the geometry."""
    values = np.zeros_like(scoring.values)
    values[scoring.inside] = field(scoring.problem.points[scoring.inside])[:, None]
    return values


def _elements_on_the_corner(scoring: Reference, cells: int) -> Timed:
    """−Δu = 1 on an L, by quadratic elements on a uniform mesh."""
    start = perf_counter()
    mesh = skfem.MeshTri.init_lshaped().refined(round(np.log2(cells / 2)))
    basis = skfem.Basis(mesh, skfem.ElementTriP2())
    u = skfem.solve(*skfem.condense(laplace.assemble(basis), unit_load.assemble(basis), D=basis.get_dofs()))
    seconds = perf_counter() - start
    cells_at = Triangulation(mesh.p[0], mesh.p[1], mesh.t.T).get_trifinder()

    def field(x: np.ndarray) -> np.ndarray:
        return values_in_cells(basis, u, x, np.asarray(cells_at(x[:, 0], x[:, 1])))

    return Timed(_inside_the_shape(scoring, field), seconds)


def _elements_on_the_plate(scoring: Reference, cells: int) -> Timed:
    """Laplace's equation on a plate with holes, by quadratic elements."""
    start = perf_counter()
    shape = plate_with_holes(cells / 100)
    u = harmonic_field(shape, outer_value=1)
    seconds = perf_counter() - start
    return Timed(_inside_the_shape(scoring, partial(shape.values_at, u)), seconds)


def _volumes(source: ViscousProblem, law: ConservationLaw, scoring: Reference, cells: int) -> Timed:
    start = perf_counter()
    prediction = by_finite_volumes(source, law, scoring.problem.axes, cells)
    return Timed(prediction, perf_counter() - start)


_VOLUMES = 64, 128, 256, 512, 1024, 2048
SCHEMES = {
    "corner": Scheme("scikit-fem", _elements_on_the_corner, (4, 8, 16, 32, 64, 128)),
    "poisson2d-c": Scheme("scikit-fem", _elements_on_the_plate, (12, 25, 50, 100)),
    "many-shocks": Scheme("finite volumes", partial(_volumes, TEXTBOOK["many-shocks"], BURGERS), _VOLUMES),
    "inviscid-sod": Scheme("finite volumes", partial(_volumes, AS_WRITTEN["inviscid-sod"], GAS), _VOLUMES),
}


def classical_row(problem: str, cells: int) -> dict[str, object]:
    """The error of the worst output, and the time, of a problem's classical scheme on one mesh."""
    scoring = reference(registry.find("problem", problem))
    scheme = SCHEMES[problem]
    prediction, seconds = scheme.solve(scoring, cells)
    error = max(scoring.headline(prediction).values())
    return {"problem": problem, "method": scheme.name, "setting": f"{cells} cells", "error": error, "seconds": seconds}


def _our_row(problem: str, request: Request) -> dict[str, object]:
    """The same for TAL, as means over the seeds. Its time includes its error estimates."""
    runs = request.results(problem, "tal")
    error = np.mean([max(run["errors"].values()) for run in runs])
    seconds = np.mean([seconds_with_diagnosis(run) for run in runs])
    setting = f"tolerance {request.tolerance:g}"
    return {"problem": problem, "method": "TAL", "setting": setting, "error": error, "seconds": seconds}


def _picture(table: pd.DataFrame) -> Figure:
    figure, axes = drawing.panels(2, 2)
    for ax, (problem, rows) in zip(axes.flat, table.groupby("problem", sort=False), strict=True):
        for method, curve in rows.groupby("method", sort=False):
            ax.loglog(curve["seconds"], curve["error"], "o-", label=method)
        ax.set(title=problem, xlabel="seconds", ylabel="error")
        ax.legend()
    return figure


def time_to_accuracy(request: Request) -> Findings:
    """The error that a tolerance speaks of against the time, on two steady problems and on two with shocks."""
    rows = []
    for problem, scheme in SCHEMES.items():
        for tolerance in _TOLERANCES:
            rows.append(_our_row(problem, replace(request.without_paper_preset(), tolerance=tolerance)))
        rows += [classical_row(problem, cells) for cells in scheme.cells]
    table = pd.DataFrame(rows)
    return table, _picture(table)
