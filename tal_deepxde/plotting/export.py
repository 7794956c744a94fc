"""`tal.export`: a solution and its estimated error as VTK files, for ParaView."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np
from numpy.typing import ArrayLike

from ..backend import dde
from ..backend.types import UserFunction
from ..errors import SetupError, require_count
from ..files import PathLike, replacing
from ..geometry.cells import triangulate
from ..geometry.domain import Domain
from ..problem.examination import explaining_faults
from .displayed import DisplayedSolution, displayed_solution
from .series import Series

_NODES = {1: 2000, 2: 20_000, 3: 30_000}  # the number of nodes in a file, by its dimension
_CELL_TYPES = {1: "line", 2: "triangle", 3: "tetra"}  # meshio's name for a simplex, by its dimension
_RANGE_POINTS = 1024  # on which each output's range is measured
_MOST_FRAMES = 1000  # Their files are numbered with three digits.


def _as_xml(name: str) -> str:
    """A name as an XML attribute's text in ASCII. meshio escapes nothing, and writes in the system's code page."""
    escaped = escape(name, {'"': "&quot;"})
    return escaped.encode("ascii", "xmlcharrefreplace").decode()


def _write_vtu(solution: DisplayedSolution, section: Domain, fixed_values: list[float], path: Path) -> None:
    """Write the solution on a section of its domain to one file, on cells that are refined where it varies.

    Args:
        section: The domain of the file's coordinates, which are the first columns of the solution's domain.
        fixed_values: The values of the remaining columns.
    """
    import meshio  # It is an optional dependency.

    def points_at(unit_points: np.ndarray) -> np.ndarray:
        fixed_columns = np.tile(fixed_values, (len(unit_points), 1))
        return np.column_stack([section.from_unit(unit_points), fixed_columns])

    def finite_values(unit_points: np.ndarray) -> np.ndarray:
        values: np.ndarray = np.nan_to_num(solution.evaluate(points_at(unit_points)), posinf=0, neginf=0)
        return values

    ranges = np.ptp(finite_values(section.even_points(_RANGE_POINTS)), axis=0) + 1e-30
    cells = triangulate(section, lambda unit_points: finite_values(unit_points) / ranges, _NODES[section.dim])
    x = points_at(cells.nodes)

    names = [_as_xml(name) for name in solution.names]
    fields = dict(zip(names, solution.evaluate(x).T, strict=True))
    fields |= {_as_xml(name): function(x) for name, function in solution.fields.items()}
    if solution.estimate is not None:
        errors = solution.estimate.at(x, solution.domain)
        for name, error in zip(names, errors.T, strict=True):
            fields[f"error in {name}"] = error

    coordinates = np.pad(x[:, : section.dim], [(0, 0), (0, 3 - section.dim)])  # VTK wants three.
    mesh = meshio.Mesh(coordinates, [(_CELL_TYPES[section.dim], cells.oriented)], fields)
    meshio.write(path, mesh, "vtu")


def _export_one_file(solution: DisplayedSolution, section: Domain, series: Series) -> Path:
    """Write a section that has all of the solution's columns. The file takes the place of an earlier series."""
    with replacing(series.path) as scratch:
        _write_vtu(solution, section, [], scratch)
    series.remove()
    return series.path


def _export_frames(solution: DisplayedSolution, frames: int, series: Series) -> Path:
    """Write the solution over space at evenly spaced times."""
    domain = solution.domain
    times = np.linspace(domain.start, domain.end, frames).tolist()
    series.write(times, lambda time, path: _write_vtu(solution, domain.spatial, [time], path))
    return series.index


def _with_fields(
    solution: DisplayedSolution, model: dde.Model, fields: Mapping[str, UserFunction]
) -> DisplayedSolution:
    """The solution with the user's further fields. A field is tried at once, so that a faulty one writes no file."""
    dtype = getattr(model.net, "dtype", None) or dde.config.default_float()

    def values_of(name: str, x: np.ndarray) -> np.ndarray:
        points = (x if solution.member is None else solution.member.in_family(x)).astype(dtype)
        with explaining_faults(f"The field {name!r}", len(solution.names), dtype):
            results = model.predict(points, operator=lambda x, y: fields[name](x, y, points))
        columns = list(results) if isinstance(results, list | tuple) else [results]
        if any(np.shape(column)[:1] != (len(x),) for column in columns):
            raise SetupError(f"The field {name!r} must return one row for each point.")
        values = np.column_stack(columns)
        return values[:, 0] if values.shape[1] == 1 else values

    taken = [*solution.names, *(f"error in {name}" for name in solution.names)]
    for name, function in fields.items():
        if not isinstance(name, str) or name in taken or not callable(function):
            raise SetupError(f"fields has {name!r}: {function!r}. Give a new name, and a function of (x, y, X).")
        values_of(name, solution.domain.from_unit(solution.domain.even_points(8)))
    return replace(solution, fields={name: partial(values_of, name) for name in fields})


def export(
    model: dde.Model,
    path: PathLike,
    *,
    names: Sequence[str] | None = None,
    data: dde.data.PDE | None = None,
    fields: Mapping[str, UserFunction] | None = None,
    frames: int = 11,
    member: ArrayLike | None = None,
) -> Path:
    """Write each output, and its estimated error over the output's range, for ParaView.

    A steady problem gives one .vtu file. So does a problem in time on an interval, which is written over (x, t). Any
    other problem in time gives numbered .vtu files, beside a .pvd file that plays them. They replace those of an
    earlier export to the same path, and no other files.

    Args:
        model: Any `dde.Model` of a `PDE` or a `TimePDE`, or a loaded one.
        path: It must end in .vtu.
        names: One for each output.
        data: The problem of a loaded model. Without it, such a model's error is not written.
        fields: Further fields to write, such as a stress, by their names. Each is a `func(x, y, X)` as in a
            `Quantity`. One with several columns is written as a vector.
        frames: The number of times in a series, from the first to the last.
        member: Of a family, the member to write: the parameters' values in the order of their columns. By default it
            is the worst.

    Returns:
        The file to open.

    Raises:
        SetupError: If an argument does not fit.
        StorageError: If a series would replace a file that is no part of an earlier export.
        ImportError: If meshio is not installed.

    Example:
        >>> tal.export(model, "burgers.vtu", names=["velocity"]).name
        'burgers.vtu'
    """
    path = Path(path)
    if path.suffix != ".vtu":
        raise SetupError(f"The path is {str(path)!r}. Give one that ends in .vtu.")
    require_count("frames", frames, 2, _MOST_FRAMES)
    if names is not None and len(set(names)) < len(names):
        raise SetupError(f"names is {names!r}. Give each output a name of its own.")
    if not isinstance(fields, Mapping | None):
        raise SetupError(f"fields is {fields!r}. Give a dictionary of names and functions.")
    if find_spec("meshio") is None:
        raise ImportError("tal.export needs meshio. Run `pip install meshio`.")

    series = Series(path)
    solution = _with_fields(displayed_solution(model, names, data, member), model, fields or {})
    domain = solution.domain
    domain.require_cells("export")
    if domain.steady:
        return _export_one_file(solution, domain, series)
    if domain.dim == 1:
        space_time_rectangle = Domain(domain.lower, domain.upper)
        return _export_one_file(solution, space_time_rectangle, series)
    return _export_frames(solution, frames, series)
