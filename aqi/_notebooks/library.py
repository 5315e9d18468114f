"""Finding a notebook, reading it, and listing its parameters."""

import ast
import json
from pathlib import Path
from typing import Any

from aqi._support.reading import read_text
from aqi.errors import InputError

Notebook = dict[str, Any]


def bundled_folder() -> Path:
    """Inside the package in a wheel, and beside it in a clone."""
    package = Path(__file__).parents[1]
    return package / "notebooks" if (package / "notebooks").is_dir() else package.parent / "notebooks"


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled_folder().glob("*.ipynb"))}


def read_notebook(path: Path) -> Notebook:
    """The notebook as plain data, without its outputs, and with each cell's source as one string."""
    text = read_text(path).unicode()
    try:
        notebook: Notebook = json.loads(text)
        notebook["metadata"] = dict(notebook.get("metadata", {}))
        for cell in notebook["cells"]:
            cell["source"], cell["metadata"] = "".join(cell["source"]), dict(cell.get("metadata", {}))
            cell["metadata"]["tags"] = tags(cell)
            if cell["cell_type"] == "code":
                cell |= {"outputs": [], "execution_count": None}
        if notebook["nbformat"] != 4:
            raise ValueError
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path}: this is not a Jupyter notebook of format 4; save it again in Jupyter") from None
    # An earlier run's values would otherwise override the defaults.
    notebook["cells"] = [cell for cell in notebook["cells"] if "injected-parameters" not in tags(cell)]
    return notebook


def tags(cell: dict[str, Any]) -> list[str]:
    return list(cell["metadata"].get("tags", []))


def parameters_of(notebook: Notebook, path: Path) -> dict[str, ast.expr | None]:
    """Each name that the parameters cell assigns, with its default. The cell is parsed and never run."""
    cells = [cell for cell in notebook["cells"] if cell["cell_type"] == "code" and "parameters" in tags(cell)]
    if len(cells) != 1:
        count = "no cell" if not cells else "more than one cell"
        raise InputError(f"{path}: {count} has the tag 'parameters'; tag the one cell that sets the defaults")
    lines = ["" if line.startswith(("%", "!")) else line for line in cells[0]["source"].split("\n")]
    try:
        statements = ast.parse("\n".join(lines)).body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise InputError(f"{path}: the parameters cell is not valid Python: {error}") from None
    found: dict[str, ast.expr | None] = {}
    for statement in statements:
        if isinstance(statement, ast.Assign | ast.AnnAssign):
            for target in statement.targets if isinstance(statement, ast.Assign) else [statement.target]:
                found |= {node.id: statement.value for node in ast.walk(target) if isinstance(node, ast.Name)}
    return found
