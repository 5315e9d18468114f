"""A sweep's folder. A point's record is written after its notebook and in one step, so it is whole or absent."""

import json
from pathlib import Path
from typing import Any

from aqi._support.files import make_folder, write_text
from aqi.errors import InputError
from aqi.sweeps._spec import Point, Spec
from aqi.sweeps._workers import Run

Record = dict[str, Any]
_VERSION = 1


def stored_record(folder: Path, name: str) -> Record | None:
    path = folder / "runs" / f"{name}.json"
    try:
        record: Record = json.loads(path.read_text(encoding="utf-8"))
        version = record["version"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if version != _VERSION:
        raise InputError(f"{path}: version {version} is from a later release; use that, or another folder")
    whole = {"rows", "error", "versions"} <= set(record) and path.with_suffix(".ipynb").exists()
    return record if whole else None


def store_run(folder: Path, name: str, spec: Spec, point: Point, run: Run) -> Record:
    runs = make_folder(folder / "runs")
    record = {"format": "aqi-sweep-point", "version": _VERSION, "notebook_sha256": spec.notebook_hash}
    record |= {"parameters": point, "error": run.error, "rows": run.rows, "versions": run.versions}
    write_text(runs / f"{name}.ipynb", run.notebook)
    write_text(runs / f"{name}.json", json.dumps(record, indent=1))
    return record


def write_manifest(folder: Path, spec: Spec, points: dict[str, Point], records: dict[str, Record]) -> None:
    def status(name: str) -> str:
        return "missing" if name not in records else "failed" if records[name]["error"] else "done"

    environments = {json.dumps(record["versions"]) for record in records.values() if record["versions"]}
    manifest = {
        "format": "aqi-sweep-results",
        "version": _VERSION,
        "notebook": spec.notebook_path.name,
        "notebook_sha256": spec.notebook_hash,
        "versions": [json.loads(each) for each in sorted(environments)],
        "points": [{"run": name, "status": status(name), "parameters": point} for name, point in points.items()],
    }
    write_text(folder / "sweep.json", json.dumps(manifest, indent=1))
