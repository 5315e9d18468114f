"""A user's object, from text of the form module:name."""

import importlib
import os
import sys
from functools import reduce
from pathlib import Path
from typing import Any

from aqi.errors import InputError, brief, unknown_name

# A sweep's kernels run in the notebook's folder, so the sweep tells them where else to look.
FOLDERS = "AQI_POLICY_FOLDERS"


def import_object(reference: str) -> Any:
    """The module is in the current folder, or else installed. It may also be the path of a .py file."""
    module_name, folders, name = _parts(reference, [*filter(None, os.getenv(FOLDERS, "").split(os.pathsep)), "."])
    if not all(part.isidentifier() for part in name.split(".")) or not all(module_name.split(".")):
        raise InputError(f"{brief(reference)} must have the form module:name, such as my_policies:careful")
    file, before = _file_in(folders, module_name), list(sys.path)
    sys.path[:0] = map(str, folders)
    importlib.invalidate_caches()
    try:
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
            raise InputError(f"{reference}: no module {module_name} is in the folder, or installed") from None
        raise InputError(f"{reference}: importing {module_name} raised {type(error).__name__}: {error}") from error
    finally:
        sys.path[:] = before
    if file and not file.samefile(getattr(module, "__file__", None) or file.parent):
        raise InputError(f"{reference}: another module called {module_name} is in use; rename {file.name}")
    try:
        return reduce(getattr, name.split("."), module)
    except AttributeError:
        known = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
        raise InputError(f"{reference}: {unknown_name('name', name, known)}") from None


def source_file(reference: str, folders: list[str]) -> Path | None:
    """The module's file, if it is in one of these folders. Nothing is imported."""
    module_name, places, _ = _parts(reference, folders)
    return _file_in(places, module_name)


def _parts(reference: str, folders: list[str]) -> tuple[str, list[Path], str]:
    module, _, name = reference.rpartition(":")
    places = [Path(folder).resolve() for folder in folders]
    if module.endswith(".py"):
        return Path(module).stem, [place / Path(module).parent for place in places], name
    return module, places, name


def _file_in(folders: list[Path], module_name: str) -> Path | None:
    stem = module_name.replace(".", "/")
    files = (folder / name for folder in folders for name in (f"{stem}/__init__.py", f"{stem}.py"))
    return next(filter(os.path.isfile, files), None)
