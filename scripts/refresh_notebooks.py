"""Run notebooks and store their fresh outputs: `refresh_notebooks.py [NAME]...`. The default is all of them."""

import sys

import nbformat

from aqi._notebooks.book import run_bundled
from aqi._notebooks.export import SOLUTION_HEADING
from aqi._notebooks.library import Notebook, bundled
from aqi._support.files import write_text
from aqi.plots import WIDGET


def prepare_for_storing(notebook: Notebook) -> None:
    """Remove, in place, the times, versions and widgets that would make every run a change."""
    notebook["metadata"] = {"kernelspec": notebook["metadata"]["kernelspec"]}
    for cell in notebook["cells"]:
        tags = cell["metadata"].get("tags")
        cell["metadata"] = {"tags": tags} if tags else {}
        if cell["source"] == SOLUTION_HEADING:
            cell["metadata"]["jp-MarkdownHeadingCollapsed"] = True
        # A widget stops working when its kernel ends, and would then hide the static image stored with it.
        for output in cell.get("outputs", []):
            output.get("data", {}).pop(WIDGET, None)


names = sys.argv[1:] or bundled()
for name, notebook in run_bundled(names).items():
    prepare_for_storing(notebook)
    write_text(bundled()[name], nbformat.writes(nbformat.from_dict(notebook)) + "\n")
