"""The picture types that a trace gives its instance, and what the command says about them."""

import json

import pandas as pd
import pytest
from support import aqi_command

import aqi
from aqi.model import picture_types_of

SHOWN = "IBBPBPIBP"
# The positions of those frames, in the order in which they are decoded.
DECODED = [0, 3, 1, 2, 5, 4, 6, 8, 7]
TYPES_AS_DECODED = [SHOWN[position] for position in DECODED]


def types_and_sizes(trace):
    """Each frame's size is its position in the display plus 1, so the sizes show the order of the packets."""
    instance = aqi.from_trace(trace, slot=1, sub_packet=1)
    return "".join(picture_type or "-" for picture_type in picture_types_of(instance)), instance.size.tolist()


@pytest.mark.parametrize(
    "columns",
    [
        {"pts_time": DECODED, "pict_type": TYPES_AS_DECODED},
        {
            "time": range(9),
            "Type": [f"{kind.lower()}-SLICE" for kind in TYPES_AS_DECODED],
            "POC": [0, 3, 1, 2, 5, 4, 0, 2, 1],
        },
        {"dts_time": range(9), "frame_type": TYPES_AS_DECODED},
    ],
)
def test_frames_with_types_are_in_presentation_order(columns):
    log = pd.DataFrame(columns | {"size": [position + 1 for position in DECODED]})
    assert types_and_sizes(log) == (SHOWN, list(range(1, 10)))


@pytest.mark.parametrize("dts", ["", "|dts_time={index}.000000"])
def test_packets_with_key_flags_are_in_decoding_order(saved, dts):
    form = "packet|pts_time={position}.000000" + dts + "|size={size}|flags={flags}"
    lines = [
        form.format(index=index, position=position, size=position + 1, flags="K_" if SHOWN[position] == "I" else "__")
        for index, position in enumerate(DECODED)
    ]
    trace = aqi.read_trace(saved("\n".join(lines)))
    assert types_and_sizes(trace) == ("IPPPPPIPP", [position + 1 for position in DECODED])


def test_audio_has_no_picture_type():
    log = pd.DataFrame({"time": range(4), "source": ["cam", "mic"] * 2, "key_frame": [True, True, False, True]})
    assert types_and_sizes(log)[0] == "I-P-"


@pytest.mark.parametrize("column", [{"type": ["I", "I", "I"]}, {"type": ["a", "b", "I"]}, {"key": [7, 1, 9]}, {}])
def test_a_trace_without_predicted_frames_has_no_types(column):
    assert picture_types_of(aqi.from_trace(pd.DataFrame({"time": range(3)} | column))) is None


def test_compare_warns_and_counts_the_decodable_frames(saved, capsys):
    # The second I frame is too large for its deadline, so the two frames that depend on it arrive in vain.
    sizes = [1500] * 6 + [90_000, 1500, 1500]
    rows = [f"{index},{sizes[index]},{kind}" for index, kind in enumerate(SHOWN)]
    trace = saved("\n".join(["time,size,pict_type", *rows]))
    arguments = ["compare", trace, "--link", saved("10", "link.up"), "--deadline", "50ms", "--policy", "fifo"]
    assert aqi_command(*arguments, "--json") == 0
    document = json.loads(capsys.readouterr().out)
    assert document["policies"][0]["decodable"] == 6
    assert "independent" in document["notes"][0]
    assert aqi_command(*arguments) == 0
    output = capsys.readouterr().out
    assert "6 of 9" in output and document["notes"][0] in output
