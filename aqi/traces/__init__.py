"""Reading recordings as people save them, and turning a trace into an instance.

A reader works in four steps. `_formats` turns any input into a `Table` of text. `_columns` chooses the column of each
role, by the whole names that `_names` knows. `_times` and `_table` read the cells. `_plausibility` checks the result.
Where a step is in doubt, it raises an `InputError` that names the option which settles it.
"""

import inspect
import re
from collections.abc import Sequence
from typing import Any

from aqi._support.files import PathLike
from aqi._support.reading import Text
from aqi.errors import InputError
from aqi.model import Instance, parse_instance
from aqi.traces._channels import read_channel
from aqi.traces._deliveries import read_deliveries
from aqi.traces._formats import open_recording
from aqi.traces._json import is_json
from aqi.traces._packets import read_trace
from aqi.traces._signals import read_signals
from aqi.traces._slotting import from_trace
from aqi.traces._table import Options

__all__ = ["from_trace", "read_channel", "read_deliveries", "read_instance", "read_signals", "read_trace"]


def read_instance(path: PathLike | Sequence[PathLike], **options: Any) -> Instance:
    """Read an instance file, or read one or more traces and make them an instance.

    Parameters
    ----------
    path : str, Path, or a list of them
        An instance file, or traces to be joined.
    **options : dict
        For traces, any arguments of `read_trace` and `from_trace`. `link` names a file for `read_channel`, whose other
        arguments then begin with `link_`, as in `link_rate_unit`.

    Returns
    -------
    Instance
        The instance. If it was made from traces, its `assumptions` state all that was chosen.
    """
    paths = list(path) if isinstance(path, Sequence) and not isinstance(path, str) else [path]
    text_options = Options(encoding=options.pop("encoding", None))
    texts = [open_recording(file, text_options) for file in paths]
    instance_file = next(filter(_is_instance_file, texts), None)
    if instance_file is not None:
        if len(texts) > 1:
            raise InputError(
                f"{instance_file.path}: this is an instance file, and only traces can be joined; give it alone"
            )
        if options:
            flag = text_options.spell(next(iter(options)))
            raise InputError(f"{instance_file.path}: {flag} is for traces, but this is an instance file; leave it out")
        return parse_instance(instance_file)

    reading = {name: options.pop(name) for name in inspect.signature(read_trace).parameters if name in options}
    trace = read_trace(texts, **reading)
    del texts
    link = options.pop("link", None)
    link_names = [name for name in options if name.startswith("link_")]
    if link is not None:
        link_options = {name.removeprefix("link_"): options.pop(name) for name in link_names}
        units = {name: options[name] for name in ("slot", "sub_packet") if name in options}
        options["channel"] = read_channel(link, **units, **link_options)
    elif link_names:
        raise InputError(f"{text_options.spell(link_names[0])} needs --link FILE")
    try:
        return from_trace(trace, **options)
    except InputError as error:
        raise InputError(f"{', '.join(map(str, paths))}: {error}") from None


def _is_instance_file(text: Text) -> bool:
    """Tell whether a file is an instance file. A damaged one counts too, so that its own reader says what is wrong."""
    if is_json(text):
        return bool(re.search(r'"format"\s*:\s*"aqi-|"(energy|utility)"\s*:\s*\[', text.content))
    return bool(re.match(r"\s*\{", text.content)) or text.path.lower().endswith((".json", ".json.gz"))
