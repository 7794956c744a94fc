"""`python -m tal_deepxde`, which is the same as the `tal-deepxde` command."""

from .suite.cli import command

if __name__ == "__main__":
    raise SystemExit(command())
