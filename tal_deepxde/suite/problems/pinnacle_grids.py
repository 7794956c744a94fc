"""PINNacle's problems as benchmarks: their definitions, on test grids of cell centres at evenly spaced times."""

from ..benchmark import Problem as Benchmark
from . import pinnacle
from .on_shapes import benchmark_in_time, steady_benchmark

_STEADY_CELLS = {2: 256, 3: 48, 5: 7}  # along each axis, by the dimension
_CELLS_IN_TIME = {1: 2048, 2: 160}


def _benchmark(name: str) -> Benchmark:
    source = pinnacle.PINNACLE[name]
    if source.end:
        return benchmark_in_time(source, cells=_CELLS_IN_TIME[len(source.spans)], time_count=pinnacle.TIMES)
    return steady_benchmark(source, cells=_STEADY_CELLS[len(source.spans)])


BURGERS1D = _benchmark("burgers1d")
POISSON2D_C = _benchmark("poisson2d-c")
POISSON3D_CG = _benchmark("poisson3d-cg")
HEAT2D_MS = _benchmark("heat2d-ms")
HEAT2D_CG = _benchmark("heat2d-cg")
HEAT2D_LT = _benchmark("heat2d-lt")
NS2D_LT = _benchmark("ns2d-lt")
WAVE1D = _benchmark("wave1d")
GRAY_SCOTT = _benchmark("gray-scott")
KS = _benchmark("ks")
POISSON_ND = _benchmark("poisson-nd")
POISSON_INV = _benchmark("poisson-inv")
