"""The benchmark problems, and how a solution of one is scored.

Each problem is defined once, and its docstring gives the equation, the domain, the conditions and the reference.

- Problems with a reference at their own viscosity are `ViscousProblem`s, which the tests and the studies use directly:
  `textbook`, `planar`, `everyday`, `awkward`, `as_written`, `steady`, `smooth`, `shapes` and `assorted`.
  `on_boxes` and `on_shapes` put them on test grids, which makes them benchmarks.
- `pinnacle` holds PINNacle's problems as such too, and `pinnacle_grids` puts them on test grids.
- `paper`, `families`, `column` and `inverse` make benchmarks themselves.
- `parts`, `interval` and `laws` hold what the definitions share.
- `scoring` measures errors, and `checking` checks a benchmark before a run.

The modules all lie in one folder because the cache of reference solutions takes a digest of that folder's code.
"""
