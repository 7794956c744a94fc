"""`tal.export`: a solution and its estimated error, for ParaView."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape, quoteattr

import numpy as np

from ..domain.cells import cells_for
from ..domain.domain import Domain
from ..errors import SetupError, require_count
from ..files import PathLike, replacing, write_text
from .shown import Shown, shown_of

_NODES = {1: 2000, 2: 20_000, 3: 30_000}
_KINDS = {1: "line", 2: "triangle", 3: "tetra"}


def _write(shown: Shown, part: Domain, rest: list[float], path: Path) -> None:
    """On cells that follow the solution. `part` has the domain's first columns, and `rest` fixes the others."""
    import meshio

    def placed(unit: np.ndarray) -> np.ndarray:
        return np.column_stack([part.from_unit(unit), np.tile(rest, (len(unit), 1))])

    def evaluate(unit: np.ndarray) -> np.ndarray:
        return np.nan_to_num(shown.evaluate(placed(unit)), posinf=0, neginf=0)

    ranges = np.ptp(evaluate(part.spread(1024)), axis=0) + 1e-30
    cells = cells_for(part, lambda unit: evaluate(unit) / ranges, _NODES[part.dim])
    x, names = (
        placed(cells.nodes),
        [escape(name, {'"': "&quot;"}) for name in shown.names],
    )  # meshio writes them as they are.
    fields = dict(zip(names, shown.evaluate(x).T, strict=True))
    if shown.found is not None:
        fields |= {f"error in {name}": own for name, own in zip(names, shown.found.at(x, shown.domain).T, strict=True)}
    points = np.pad(x[:, : part.dim], [(0, 0), (0, 3 - part.dim)])
    with replacing(path) as scratch:
        meshio.write(scratch, meshio.Mesh(points, [(_KINDS[part.dim], cells.simplices)], fields), "vtu")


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
    beside a .pvd file that plays them. `names`, `data` and `member` are as in `plot`.
    """
    path = Path(path)
    if path.suffix != ".vtu":
        raise SetupError(f"The path is {str(path)!r}. Give one that ends in .vtu.")
    require_count("frames", frames, 2, 1000)
    if names is not None and len(set(names)) < len(names):
        raise SetupError(f"names is {names!r}. Give each output a name of its own.")
    if find_spec("meshio") is None:
        raise ImportError("tal.export needs meshio. Run `pip install meshio`.")
    domain = (shown := shown_of(model, names, data, member)).domain
    if domain.steady or domain.dim == 1:
        _write(shown, domain if domain.steady else Domain(domain.lower, domain.upper), [], path)
        return path
    entries = []
    for index, time in enumerate(np.linspace(*domain.span, frames).tolist()):
        _write(shown, domain.section, [time], frame := path.with_stem(f"{path.stem}_{index:03}"))
        entries.append(f'<DataSet timestep="{time!r}" file={quoteattr(frame.name)}/>')
    lines = ['<VTKFile type="Collection">', "<Collection>", *entries, "</Collection>", "</VTKFile>", ""]
    write_text(series := path.with_suffix(".pvd"), "\n".join(lines))
    return series
