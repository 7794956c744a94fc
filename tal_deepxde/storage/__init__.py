"""Models and checkpoints on disk, and their migrations.

Every stored key is written out in this package, so renaming something elsewhere cannot change a file.
"""
