#!/usr/bin/env bash
# The CI step: it fails on a regression. `./ci.sh --update` records the results instead.
# Keep results/ from one commit to the next, as a cache, and its report.html draws the history.
set -euo pipefail
cd "$(dirname "$0")"
python -m pytest --problems sine_pinn.problems:ROD sine_pinn.problems:STRING --methods sine_pinn.method:solve \
    --out results --baseline baseline.csv --complete --no-runtime "$@"
