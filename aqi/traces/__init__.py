"""Reading recordings as people save them, and turning a trace into an instance."""

import inspect
import re
from typing import Any

from aqi._support.files import PathLike
from aqi._support.reading import read_text
from aqi.errors import InputError
from aqi.model import Instance, parse_instance
from aqi.traces._channels import read_channel
from aqi.traces._readers import read_deliveries, read_signals, read_trace
from aqi.traces._slotting import from_trace

__all__ = ["from_trace", "read_channel", "read_deliveries", "read_instance", "read_signals", "read_trace"]


def read_instance(path: PathLike, **options: Any) -> Instance:
    """An instance file, or a trace with any options of `read_trace` and `from_trace`.

    `link` is a file for `read_channel`, whose other options then begin with `link_`.
    """
    text = read_text(path, options.pop("encoding", None))
    if re.match(r"\s*(\{|\[\s*\{)", text.content) or text.path.lower().endswith((".json", ".json.gz")):
        if options:
            flag = "--" + next(iter(options)).replace("_", "-")
            raise InputError(f"{path}: {flag} is for traces, but this is an instance file; leave it out")
        return parse_instance(text)
    reading = {name: options.pop(name) for name in inspect.signature(read_trace).parameters if name in options}
    trace = read_trace(text, **reading)
    del text
    linking = {name.removeprefix("link_"): options.pop(name) for name in list(options) if name.startswith("link_")}
    if (link := options.pop("link", None)) is not None:
        units = {name: options[name] for name in ("slot", "sub_packet") if name in options}
        options["channel"] = read_channel(link, **units, **linking)
    elif linking:
        raise InputError(f"--link-{next(iter(linking)).replace('_', '-')} needs --link FILE")
    try:
        return from_trace(trace, **options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
