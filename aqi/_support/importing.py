"""Importing a user's object from a reference of the form module:name."""

import importlib
import os
import sys
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from aqi.errors import InputError, brief, unknown_name

# A sweep's kernels run in the notebook's folder. This environment variable lists the other folders to search.
FOLDERS_VARIABLE = "AQI_POLICY_FOLDERS"


def import_object(reference: str) -> Any:
    """Import the object that module:name refers to.

    The module is in the current folder, or else installed. It may also be given as the path of a .py file.
    """
    sweep_folders = [folder for folder in os.getenv(FOLDERS_VARIABLE, "").split(os.pathsep) if folder]
    module_name, folders, name = _split_reference(reference, [*sweep_folders, "."])
    attributes = name.split(".")
    is_well_formed = all(module_name.split(".")) and all(attribute.isidentifier() for attribute in attributes)
    if not is_well_formed:
        raise InputError(f"{brief(reference)} must have the form module:name, such as my_policies:careful")

    file = _find_module_file(folders, module_name)
    module = _import_module(reference, module_name, folders)
    if file is not None:
        # Python returns a module that is already imported under this name, even if it came from another file.
        imported_file = getattr(module, "__file__", None)
        if not imported_file or not file.samefile(imported_file):
            raise InputError(f"{reference}: another module called {module_name} is in use; rename {file.name}")
    try:
        return reduce(getattr, attributes, module)
    except AttributeError:
        known = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
        raise InputError(f"{reference}: {unknown_name('name', name, known)}") from None


def source_file(reference: str, folders: list[str]) -> Path | None:
    """Return the file of the module that module:name refers to, if it is in one of the folders. Import nothing."""
    module_name, module_folders, _ = _split_reference(reference, folders)
    return _find_module_file(module_folders, module_name)


def _split_reference(reference: str, folders: list[str]) -> tuple[str, list[Path], str]:
    """Return the module's name, the folders in which to look for it, and the object's name."""
    module, _, name = reference.rpartition(":")
    roots = [Path(folder).resolve() for folder in folders]
    if module.endswith(".py"):
        path = Path(module)
        return path.stem, [root / path.parent for root in roots], name
    return module, roots, name


def _find_module_file(folders: list[Path], module_name: str) -> Path | None:
    """Return the first file in the folders that defines this package or module, or None."""
    stem = module_name.replace(".", "/")
    candidates = (folder / name for folder in folders for name in (f"{stem}/__init__.py", f"{stem}.py"))
    # Unlike `Path.is_file`, this does not raise for a name that is too long.
    return next(filter(os.path.isfile, candidates), None)


def _import_module(reference: str, module_name: str, folders: list[Path]) -> ModuleType:
    """Import a module with the folders at the front of `sys.path`, and turn any failure into an InputError."""
    original_path = list(sys.path)
    sys.path[:0] = map(str, folders)
    importlib.invalidate_caches()
    try:
        return importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        # What is missing may be the module or a package around it, or only something that the module imports.
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
            raise InputError(f"{reference}: no module {module_name} is in the folder, or installed") from None
        raise InputError(f"{reference}: importing {module_name} raised {type(error).__name__}: {error}") from error
    finally:
        sys.path[:] = original_path
