"""Draws the gallery's pictures by running its scripts: `python docs/draw_gallery.py [NAME ...]`, by default all."""

import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

DOCS = Path(__file__).resolve().parent


def draw(name: str) -> None:
    """Run examples/NAME.py, and keep the picture NAME.png that it writes, with a palette to keep the file small."""
    with TemporaryDirectory() as folder:
        subprocess.run([sys.executable, DOCS.parent / "examples" / f"{name}.py"], cwd=folder, check=True)
        with Image.open(Path(folder, f"{name}.png")) as picture:
            picture.convert("RGB").quantize().save(DOCS / "pictures" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    listed = re.findall(r"\(pictures/(\w+)\.png\)", (DOCS / "gallery.md").read_text(encoding="utf-8"))
    for name in sys.argv[1:] or listed:
        draw(name)
