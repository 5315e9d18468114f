"""The picture types of predictive video, where a trace marks them."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from aqi._support.arrays import Ints
from aqi.model import Instance, set_picture_types
from aqi.traces._units import words

# The column in which `read_trace` keeps the order of the file's rows, where that is the only record of it.
DECODING_ORDER = "decode_order"

_TYPE_NAMES = {"picttype", "picturetype", "pictype", "frametype", "slicetype", "type", "frame", "picture", "kind"}
_KEY_NAMES = {"keyframe", "key", "iskey", "iskeyframe", "keyflag", "iframe", "isiframe", "idr", "isidr"}
_MEDIA_NAMES = {"codectype", "mediatype", "media", "source"}
_PRESENTATION_NAMES = ("ptstime", "pts", "poc", "displayorder", "presentationorder", "presentationtime")
_DECODING_NAMES = ("decodeorder", "decodingorder", "encodeorder", "codedorder", "dtstime", "dts", "pos")

_PICTURE_TYPES = {"i": "I", "idr": "I", "si": "I", "p": "P", "sp": "P", "s": "P", "b": "B", "bi": "B", "bref": "B"}
_KEY_WORDS = {"key": "I", "delta": "P", "intra": "I", "inter": "P"}
_KEY_FLAGS = dict.fromkeys(["1", "1.0", "true", "yes", "y"], "I") | dict.fromkeys(["0", "0.0", "false", "no", "n"], "P")
_OTHER_MEDIA = ["audio", "subtitle", "data", "attachment"]


def with_picture_types(instance: Instance, trace: pd.DataFrame) -> Instance:
    """Mark the picture types of an instance that has a packet for each row of the trace, if it has predicted frames.

    The packets of each source are put in the order in which references can be followed. A B frame refers to the I or
    P frames on both sides of it in presentation order. With key-frame flags alone, a frame may refer to any that was
    decoded before it.
    """
    columns = _folded_names(trace)
    types = _marked_types(trace, columns)
    if types is None:
        if set(instance.source) - {"B"} == {"I", "P"}:
            instance.assumptions += (
                "The sources look like picture types. The values treat frames as independent, and decodable frames "
                "are counted only if the picture type is not the source.",
            )
        return instance
    order = np.arange(len(trace))
    for rows in trace.groupby("source", sort=False, dropna=False).indices.values():
        frames = rows[types[rows] != ""]
        if (types[frames] == "I").all():
            # Every audio packet is flagged as a key frame.
            types[frames] = ""
            continue
        decoding = _first_numeric(trace, columns, _DECODING_NAMES, frames)
        is_b = types[frames] == "B"
        if is_b.any():
            presentation = _first_numeric(trace, columns, _PRESENTATION_NAMES, frames)
            if _is_in_decoding_order(is_b, presentation, decoding):
                # Each I or P frame is decoded before the B frames that are shown before it, so it moves behind them.
                order[frames] = frames[np.lexsort((~is_b, np.cumsum(~is_b)))]
        elif decoding is not None:
            order[frames] = frames[np.argsort(decoding, kind="stable")]
    if (types == "").all():
        return instance
    set_picture_types(instance, types)
    if (np.diff(order) > 0).all():
        return instance
    instance.assumptions += ("The packets are numbered in the order of their frames' references, and not of time.",)
    return instance.subset(order)


def loses_decoding_order(time_column: str, rows: pd.DataFrame) -> bool:
    """Tell whether a file lists video frames for decoding, and its trace would not show that.

    That is so if sorting by a presentation time moves rows, or if the time itself is the only sign of the order.
    """
    parts = words(time_column)
    is_moved = "pts" in parts and not rows["time"].is_monotonic_increasing
    is_decoding_time = parts[:1] in (["dts"], ["decode"], ["decoding"], ["encode"], ["coded"])
    columns = _folded_names(rows)
    if not (is_moved or is_decoding_time) or not columns.keys().isdisjoint(_PRESENTATION_NAMES):
        return False
    types = _marked_types(rows, columns)
    return types is not None and (is_moved or "B" in types)


def _folded_names(trace: pd.DataFrame) -> dict[str, Any]:
    """Map the name of each column, without its case, separators and unit, to the name itself."""
    return {re.sub(r"\(.*\)|[\W_]", "", str(name).lower()): name for name in trace.columns}


def _marked_types(trace: pd.DataFrame, columns: dict[str, Any]) -> Any:
    """Return "I", "P", "B" or "" for each row, from picture types or else from key-frame flags."""
    is_video = np.ones(len(trace), bool)
    typed = [name for key, name in columns.items() if key in _TYPE_NAMES or key.isdigit()]
    flagged = [name for key, name in columns.items() if key in _KEY_NAMES]
    readings: list[tuple[Any, Callable[[str], str | None]]] = [(name, _picture_type) for name in typed]
    readings += [(name, _KEY_FLAGS.get) for name in flagged]
    readings += [(name, _packet_flag) for key, name in columns.items() if key == "flags" or key.isdigit()]
    if not readings:
        return None
    for key in _MEDIA_NAMES & columns.keys():
        is_video &= ~trace[columns[key]].isin(_OTHER_MEDIA).to_numpy()
    for name, read in readings:
        codes, cells = pd.factorize(trace[name].fillna("").astype(str))
        cells = [cell.strip().lower() for cell in cells]
        types = np.array([read(cell) or "" for cell in cells], "U1")[codes]
        types[~is_video] = ""
        is_stated = np.array([cell not in ("", "?", "-", "n/a", *_OTHER_MEDIA) for cell in cells], bool)[codes]
        is_recognised = types != ""
        if is_recognised.sum() >= 0.9 * (is_stated & is_video).sum() and (types == "I").any():
            return types
    return None


def _picture_type(cell: str) -> str | None:
    """Read a picture type such as "i", "b-slice" or "p frame"."""
    stem = re.sub(r"[-_ ]?(slice|frame)$", "", cell)
    return _PICTURE_TYPES.get(stem) or _KEY_WORDS.get(stem)


def _packet_flag(cell: str) -> str | None:
    """Read the flags that ffprobe prints for a packet, which begin with K for a key frame."""
    if not re.fullmatch("[k_][dc_]*", cell):
        return None
    return "I" if cell.startswith("k") else "P"


def _first_numeric(trace: pd.DataFrame, columns: dict[str, Any], names: tuple[str, ...], rows: Ints) -> Any:
    """Return the given rows of the first of these columns that has a number in all of them, or None."""
    for name in names:
        if name in columns:
            values = pd.to_numeric(trace[columns[name]].iloc[rows], errors="coerce").to_numpy(float)
            if np.isfinite(values).all():
                return values
    return None


def _is_in_decoding_order(is_b: Any, presentation: Any, decoding: Any) -> bool:
    """Tell whether a stream with B frames is listed for decoding, given its positions in either order, or None."""
    if presentation is None:
        return decoding is not None and bool((np.diff(decoding) > 0).all())
    # Positions may restart at each key frame, so only a B frame and the reference above it are compared.
    references = np.flatnonzero(is_b[1:] & ~is_b[:-1])
    return bool((presentation[references + 1] < presentation[references]).any())
