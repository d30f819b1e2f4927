"""``make publish``: run notebooks with their defaults, and rewrite their committed copies and ``figures/``."""

import shutil
import sys
import tempfile
from pathlib import Path

import nbformat

from odlib._shipped import ROOT
from odlib.compendium import series
from odlib.compendium.runner import NotebookFailed, execute

LARGEST = 700_000  # bytes in a committed notebook


def publish(path: Path) -> None:
    """Replace one notebook by its executed self, without timings, and its folder in ``figures/`` by its results."""
    with tempfile.TemporaryDirectory() as scratch:
        outcome = execute(path, out=scratch)
        if outcome.skipped:
            raise NotebookFailed(f"{path.stem} cannot be published: {outcome.skipped}")
        notebook = nbformat.read(outcome.folder / path.name, as_version=4)
        notebook.metadata.pop("papermill")
        for cell in notebook.cells:
            cell.metadata = {"tags": cell.metadata.tags} if cell.metadata.get("tags") else {}
            if "outputs" in cell:  # progress bars and compilation notices go to stderr
                cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        text = nbformat.writes(nbformat.from_dict(notebook)) + "\n"
        if len(text.encode()) > LARGEST:
            raise NotebookFailed(f"{path.stem} would be {len(text.encode())} bytes, over the limit of {LARGEST}")
        figures = ROOT / "figures" / path.stem
        shutil.rmtree(figures, ignore_errors=True)
        figures.mkdir(parents=True)
        for file in outcome.folder.iterdir():
            if file.suffix in (".png", ".csv", ".json"):
                shutil.copyfile(file, figures / file.name)
        path.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for chosen in [series.find(name) for name in sys.argv[1:]] or series.notebooks():
        try:
            publish(chosen)
        except NotebookFailed as error:
            sys.exit(str(error))
        print(f"published {chosen.stem}", flush=True)
