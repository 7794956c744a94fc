"""Models and checkpoints on disk, and their migrations."""
