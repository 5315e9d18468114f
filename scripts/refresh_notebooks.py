"""Store fresh outputs in the notebooks: `refresh_notebooks.py [NAME]...`, by default all."""

import sys

import nbformat

from aqi._notebooks.book import run_bundled
from aqi._notebooks.library import bundled
from aqi._support.files import write_text

for name, notebook in run_bundled(sys.argv[1:] or bundled()).items():
    # Times and versions would make every run a change.
    notebook["metadata"] = {"kernelspec": notebook["metadata"]["kernelspec"]}
    for cell in notebook["cells"]:
        cell["metadata"] = {"tags": tags} if (tags := cell["metadata"].get("tags")) else {}
    write_text(bundled()[name], nbformat.writes(nbformat.from_dict(notebook)) + "\n")
