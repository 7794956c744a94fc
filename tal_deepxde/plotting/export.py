"""`tal.export`: a solution and its estimated error, for ParaView."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np

from ..errors import SetupError, require_count
from ..files import PathLike, replacing
from ..geometry.cells import cells_for
from ..geometry.domain import Domain
from .series import Series
from .shown import Shown, shown_of

_NODES = {1: 2000, 2: 20_000, 3: 30_000}
_KINDS = {1: "line", 2: "triangle", 3: "tetra"}


def _as_xml(name: str) -> str:
    """The name as an attribute's text in ASCII. meshio escapes nothing, and writes in the system's code page."""
    return escape(name, {'"': "&quot;"}).encode("ascii", "xmlcharrefreplace").decode()


def _write(shown: Shown, part: Domain, rest: list[float], path: Path) -> None:
    """On cells that follow the solution. `part` has the domain's first columns, and `rest` fixes the others."""
    import meshio

    def placed(unit: np.ndarray) -> np.ndarray:
        return np.column_stack([part.from_unit(unit), np.tile(rest, (len(unit), 1))])

    def evaluate(unit: np.ndarray) -> np.ndarray:
        return np.nan_to_num(shown.evaluate(placed(unit)), posinf=0, neginf=0)

    ranges = np.ptp(evaluate(part.even_points(1024)), axis=0) + 1e-30
    cells = cells_for(part, lambda unit: evaluate(unit) / ranges, _NODES[part.dim])
    x = placed(cells.nodes)
    names = [_as_xml(name) for name in shown.names]
    fields = dict(zip(names, shown.evaluate(x).T, strict=True))
    if shown.found is not None:
        fields |= {f"error in {name}": own for name, own in zip(names, shown.found.at(x, shown.domain).T, strict=True)}
    points = np.pad(x[:, : part.dim], [(0, 0), (0, 3 - part.dim)])
    meshio.write(path, meshio.Mesh(points, [(_KINDS[part.dim], cells.oriented)], fields), "vtu")


def export(
    model: Any,
    path: PathLike,
    *,
    names: Sequence[str] | None = None,
    data: Any = None,
    frames: int = 11,
    member: Any = None,
) -> Path:
    """Write each output and its estimated error, over the output's range, to a .vtu file. Returns the file to open.

    A problem in time on an interval is drawn over (x, t). Any other in time gives so many `frames`, as numbered files
    beside a .pvd file that plays them. They replace those of an earlier export to the same path, and no other files.
    `names`, `data` and `member` are as in `plot`.
    """
    path = Path(path)
    if path.suffix != ".vtu":
        raise SetupError(f"The path is {str(path)!r}. Give one that ends in .vtu.")
    require_count("frames", frames, 2, 1000)
    if names is not None and len(set(names)) < len(names):
        raise SetupError(f"names is {names!r}. Give each output a name of its own.")
    if find_spec("meshio") is None:
        raise ImportError("tal.export needs meshio. Run `pip install meshio`.")
    series = Series(path)
    shown = shown_of(model, names, data, member)
    domain = shown.domain
    if domain.steady or domain.dim == 1:
        with replacing(path) as scratch:
            _write(shown, domain if domain.steady else Domain(domain.lower, domain.upper), [], scratch)
        series.remove()
        return path
    times = np.linspace(*domain.span, frames).tolist()
    series.write(times, lambda time, frame: _write(shown, domain.spatial, [time], frame))
    return series.index
