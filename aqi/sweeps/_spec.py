"""A sweep file, checked in full before anything runs."""

import ast
import hashlib
import itertools
import math
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from aqi._notebooks.library import Notebook, bundled, parameters_of, read_notebook, tags
from aqi._support.importing import source_file
from aqi._support.limits import MAX_SWEEP_POINTS
from aqi._support.reading import read_text
from aqi.errors import InputError, brief, real_number, unknown_name
from aqi.sweeps._yaml import parse_yaml

Point = dict[str, Any]
_KEYS = ("notebook", "grid", "fixed", "timeout", "version")
_SWITCHES = {"yes": True, "on": True, "no": False, "off": False}


@dataclass(frozen=True)
class Spec:
    path: Path
    notebook_path: Path
    notebook: Notebook
    notebook_hash: str
    grid: dict[str, list[Any]]
    fixed: Point
    timeout: float

    @property
    def policy_folders(self) -> list[str]:
        """Where a parameter of the form module:name is looked for."""
        return [str(self.path.parent.resolve()), str(Path.cwd())]

    def points(self) -> dict[str, Point]:
        """Each point, under a name that changes with the notebook, any parameter, and any module that one names."""
        points = (dict(zip(self.grid, row, strict=True)) | self.fixed for row in itertools.product(*self.grid.values()))
        code_of, named = cache(self._code_of), {}
        for point in points:
            code = [each for value in point.values() if isinstance(value, str) for each in code_of(value)]
            named[_digest([self.notebook_hash, sorted(point.items()), *sorted(code)])[:16]] = point
        return named

    def _code_of(self, value: str) -> list[str]:
        file = source_file(value, self.policy_folders) if re.fullmatch(r"[\w./-]+:[\w.]+", value) else None
        return [_digest(file.read_bytes())] if file else []


def read_spec(path: Path) -> Spec:
    text = read_text(path).unicode()
    try:
        return _spec(path, parse_yaml(text))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _digest(value: Any) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()


def _spec(path: Path, document: Any) -> Spec:
    if not isinstance(document, dict):
        raise InputError("a sweep file must be a mapping, with the keys notebook and grid")
    for key in document:
        if key not in _KEYS:
            raise unknown_name("key", key, _KEYS)
    if document.get("version", 1) != 1:
        raise InputError(f"version {brief(document['version'])} is unknown; this release reads version 1")
    grid, fixed = (_section(document, key) for key in ("grid", "fixed"))
    for name, values in grid.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"grid: {name} must be a list with at least one value, not {brief(values)}")
        if name in fixed:
            raise InputError(f"{name} stands in both grid and fixed; keep one")
    if (count := math.prod(map(len, grid.values()))) > MAX_SWEEP_POINTS:
        raise InputError(f"the grid has {count:,} points, over the limit of {MAX_SWEEP_POINTS:,}; split it")
    notebook_path = _notebook_path(path, document.get("notebook"))
    notebook = read_notebook(notebook_path)
    defaults = parameters_of(notebook, notebook_path)
    _check_parameters([*grid, *fixed], defaults)
    grid = {name: [_as_meant(value, defaults[name]) for value in values] for name, values in grid.items()}
    for name, values in grid.items():
        if len(set(map(repr, values))) < len(values):
            raise InputError(f"grid: {name} lists a value twice, which would count it twice; keep one")
    fixed = {name: _as_meant(value, defaults[name]) for name, value in fixed.items()}
    content = _digest([(cell["cell_type"], cell["source"], tags(cell)) for cell in notebook["cells"]])
    timeout = real_number(document.get("timeout", 3600), "timeout", 0, strict=True)
    return Spec(path, notebook_path, notebook, content, grid, fixed, timeout)


def _section(document: dict[str, Any], key: str) -> dict[str, Any]:
    section = {} if document.get(key) is None else document[key]
    if not isinstance(section, dict):
        raise InputError(f"{key} must map parameters to values, not be {brief(section)}")
    return section


def _notebook_path(spec_path: Path, name: Any) -> Path:
    if not isinstance(name, str) or not 0 < len(name) < 1000 or "\0" in name:
        raise InputError("notebook must be the name of a bundled notebook, or a path relative to this file")
    if name in bundled():
        return bundled()[name]
    if name.endswith(".ipynb"):
        return spec_path.parent / name
    beside = {path.stem: path for path in spec_path.parent.glob("*.ipynb")}
    if name not in beside:
        raise unknown_name("notebook", name, [*beside, *bundled()])
    return beside[name]


def _check_parameters(given: list[str], defaults: dict[str, ast.expr | None]) -> None:
    for name in given:
        if name not in defaults:
            raise unknown_name("parameter", name, defaults)
    for name, default in defaults.items():
        used = {node.id for node in ast.walk(default) if isinstance(node, ast.Name)} if default else set()
        if name not in given and (swept := used.intersection(given)):
            raise InputError(
                f"the parameters cell derives {name} from {min(swept)}, so it would keep its default; "
                "derive it in the next cell"
            )


def _as_meant(value: Any, default: ast.expr | None) -> Any:
    """Yes and no are text, unless the parameter's default is True or False."""
    if isinstance(value, str) and isinstance(default, ast.Constant) and isinstance(default.value, bool):
        return _SWITCHES.get(value.lower(), value)
    return value
