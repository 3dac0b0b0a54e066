"""Run notebooks and keep their outputs: `python notebooks/refresh.py NOTEBOOK ...`.

With no argument it refreshes the first notebook, and docs/forecast.png from a run of the demo.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

HERE = Path(__file__).parent
PICTURE_HEIGHT = 520


def refresh_notebook(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    # NumPyro asks for a progress widget that these notebooks do not use.
    environment = {**os.environ, "PYTHONWARNINGS": "ignore:IProgress not found"}
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(notebook, timeout=None, record_timing=False, coalesce_streams=True)
        client.execute(cwd=folder, env=environment)
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            if output.get("name") == "stderr":
                # A warning names the file that it came from, which is a path of this machine.
                output.text = re.sub(r"^\S+:\d+: (\w+Warning: .*\n)(  .*\n)?", r"\1", output.text, flags=re.M)
    nbformat.write(notebook, path)


def refresh_picture(path: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-m", "etas_jax", "demo", "--out", folder], check=True)
        parts = [Image.open(Path(folder, name)).convert("RGB") for name in ("map.png", "counts.png")]
    scale = PICTURE_HEIGHT / parts[0].height
    both = Image.new("RGB", (sum(part.width for part in parts), parts[0].height), "white")
    both.paste(parts[0])
    both.paste(parts[1], (parts[0].width, (both.height - parts[1].height) // 2))
    both.resize((round(both.width * scale), PICTURE_HEIGHT), Image.Resampling.LANCZOS).save(path, optimize=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or [HERE / "1-first-forecast.ipynb"]:
        refresh_notebook(Path(name))
    if not sys.argv[1:]:
        refresh_picture(HERE.parent / "docs" / "forecast.png")
