"""YAML read as people mean it: 1e-3 is a number, while no, 007, 1:30 and dates stay text."""

import re
from typing import Any, ClassVar

import yaml

from aqi._support.limits import MAX_NESTING, MAX_SWEEP_POINTS
from aqi.errors import InputError, brief

_WHOLE = r"[-+]?(?:0|[1-9][0-9_]*)"
_SCALARS = {
    "null": r"~|null|Null|NULL|None|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": _WHOLE,
    "float": rf"(?:{_WHOLE}(?:\.[0-9_]*)?|[-+]?\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[-+]?\.(?:inf|Inf|INF)|\.(?:nan|NaN)",
}


class _Loader(yaml.SafeLoader):  # type: ignore[misc]
    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key in (key for key, _ in node.value if isinstance(key, yaml.ScalarNode)):
            if key.value in seen:
                raise yaml.MarkedYAMLError(None, None, f"{brief(key.value)} stands twice", key.start_mark)
            seen.add(key.value)
        return super().construct_mapping(node, deep)


for _kind, _pattern in _SCALARS.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_kind}", re.compile(f"(?:{_pattern})$"), None)


def parse_yaml(text: str) -> Any:
    too_deep = InputError(f"it is nested over {MAX_NESTING} levels deep, the limit; flatten it")
    if len(text) > 20 * MAX_SWEEP_POINTS:
        raise InputError(f"it is over {20 * MAX_SWEEP_POINTS:,} characters long, the limit; split the sweep")
    try:
        document = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        raise InputError(f"line {mark.line + 1}, column {mark.column + 1}: not valid YAML: {error.problem}") from None
    except RecursionError:
        raise too_deep from None
    except (yaml.YAMLError, ValueError, LookupError, AttributeError, TypeError) as error:
        raise InputError(f"not valid YAML: {' '.join(str(error).split())}") from None
    # Aliases can make a short file stand for a vast or an endless one.
    level, count = [document], 0
    for _ in range(MAX_NESTING + 1):
        below: list[Any] = []
        for value in level:
            if not isinstance(value, dict | list | bool | int | float | str | None):
                raise InputError(f"{brief(value)} is not a number, text, list or mapping; remove its !! tag")
            if isinstance(value, dict | list):
                below += [*value, *value.values()] if isinstance(value, dict) else value
            if count + len(below) > 10 * MAX_SWEEP_POINTS:
                raise InputError(f"it holds over {10 * MAX_SWEEP_POINTS:,} values, the limit; split the sweep")
        if not below:
            return document
        level, count = below, count + len(below)
    raise too_deep
