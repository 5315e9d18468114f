"""Running a report notebook on a user's files, and writing its page and its tables."""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from aqi._notebooks.compilation import compile_engine
from aqi._notebooks.execution import execute, kernel_threads
from aqi._notebooks.export import export_page
from aqi._notebooks.library import Notebook, bundled, read_notebook
from aqi._support.files import make_folder, refuse_overwriting, write_text
from aqi._support.progress import progress_bar
from aqi.errors import InputError

_TABLES = ("schedules.csv", "schedules-binary.csv")


def write_report(paths: list[Path], folder: Path, options: dict[str, Any], notebook_name: str, **more: Any) -> Path:
    """Run a bundled report notebook on the files at `paths`, write the report to `folder`, and return its page.

    `options` are those of the readers, and `more` holds the notebook's other parameters.
    Nothing in `folder` changes unless the whole notebook runs.
    """
    inputs = list(paths)
    if options.get("link"):
        inputs.append(options["link"])
    refuse_overwriting(inputs, [folder / name for name in ("report.html", "report.ipynb", *_TABLES)])
    notebook = read_notebook(bundled()[notebook_name])
    make_folder(folder)
    if sys.stderr.isatty():
        compile_engine()
    with tempfile.TemporaryDirectory(prefix=".", suffix=".partial", dir=folder) as scratch:
        path = str(paths[0]) if len(paths) == 1 else list(map(str, paths))
        executed = _run(notebook, {"path": path, "options": options, "schedules_to": scratch, **more})
        write_text(folder / "report.html", export_page(executed, code=False))
        _move_tables(Path(scratch), folder)
    # Without the scratch folder's name, the stored notebook writes its tables to `folder` if it is run again.
    stored_notebook = json.dumps(executed, indent=1).replace(Path(scratch).name, "")
    write_text(folder / "report.ipynb", stored_notebook)
    return folder / "report.html"


def _run(notebook: Notebook, parameters: dict[str, Any]) -> Notebook:
    """Run the notebook in the current folder, and return it. An InputError in its kernel is raised again here."""
    # papermill adds one cell for the parameters.
    code_cells = 1 + sum(cell["cell_type"] == "code" for cell in notebook["cells"])
    with kernel_threads(1) as (pool, stop), progress_bar("Writing the report", code_cells, show=True) as bar:
        run = pool.submit(execute, notebook, parameters, Path.cwd(), stop, isolated=True, after_cell=bar.update)
        outcome = run.result()
    if outcome.exception is not None and outcome.exception.type_name == InputError.__name__:
        raise InputError(outcome.exception.message)
    if outcome.error is not None:
        raise RuntimeError(f"the report failed: {outcome.error}")
    return outcome.notebook


def _move_tables(scratch: Path, folder: Path) -> None:
    """Move the report's tables into `folder`, and remove any of an earlier report that could be mistaken for them."""
    for name in _TABLES:
        if (scratch / name).exists():
            (scratch / name).replace(folder / name)
        else:
            (folder / name).unlink(missing_ok=True)
