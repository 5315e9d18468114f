"""Recorded links, and traces whose rows are layers."""

import pandas as pd
import pytest

import aqi
from aqi import InputError
from aqi.cli import main

FRAMES = """time,camera,layer,bytes,ssim_db
0.000,$a$,1,2000,12
0.000,$a$,0,1400,9
0.000,$a$,2,500,11.5
0.000,<b>,0,3100,8
0.033,$a$,0,100,7
"""


def written(tmp_path, text, name="link.txt"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


@pytest.mark.parametrize(
    ("text", "options", "capacity"),
    [
        ("0\n9\n9\n31\n40\n", {}, [4, 0, 0, 1]),
        ("0\n9\n31\n40\n", {"slot": "20ms", "sub_packet": 1000}, [4, 2]),
        ("time (ms),rate (Mbit/s)\n0,1.8\n20,2.4\n", {}, [1, 2, 2, 2]),
        ("t;throughput_kbps;snr\n0;1200;3\n0,02;-;3\n0,04;0;3\n", {}, [1, 1, 1, 1, 0, 0]),
        ("0,0.3,0\n0.02,0.15,0\n", {"time": 0, "rate": 1, "rate_unit": "MB/s"}, [2, 2, 1, 1]),
        ("time_ms,Mbps\n10,2.4\n0,1.2\n", {}, [1, 2]),
    ],
)
def test_capacities(tmp_path, text, options, capacity):
    channel = aqi.read_channel(written(tmp_path, text), **options)
    assert channel.capacity.tolist() == capacity and channel.gain is None


def test_a_phone_log_with_repeats_gaps_and_missing_cells(tmp_path):
    rows = [(59, -99), (59, -90), (60, -80), (61, "-"), (63, -70)]
    lines = [f"2019.12.16_11.{49 + at // 60}.{at % 60:02},{power},-,36,-51" for at, power in rows]
    channel = aqi.read_channel(written(tmp_path, "\n".join(["Timestamp,RSRP,SNR,UL_bitrate,NRxRSRP", *lines])), slot=1)
    assert channel.gain.tolist() == pytest.approx([0.1, 1, 1, 1, 10])
    assert all(text in " ".join(channel.assumptions) for text in ["'RSRP'", "left out 1 rows", "leaves out 1", "UL_"])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("0,1,0\n1,2,0\n", {}, "no header.*--link-rate 1"),
        ("time,rate\n0,1\n", {}, "has no unit; give --link-rate-unit"),
        ("time,rate\n0,1\n", {"rate_unit": "fast"}, "must be a unit such as"),
        ("time,up (Mbps),down (Mbps)\n0,1,2\n", {}, "2 columns could be the rate"),
        ("time,rate (Mbps)\n0,1\n1,-2\n", {}, "line 3.* is a negative rate"),
        ("time,snr\n0,1\n1,2\n2,x\n", {}, "line 4.* is not a number"),
        ("time,power (mW)\n0,1\n", {}, "must be in dB"),
        ("time,colour\n0,1\n", {}, "named like a rate or a gain"),
        ("5\n3\n", {}, "line 2.* does not fit a mahimahi trace"),
        ("0\n1000000000000\n", {}, "raise --slot"),
    ],
)
def test_an_unclear_link_is_refused_with_the_cure(tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        aqi.read_channel(written(tmp_path, text), **options)


def test_rows_are_joined_and_nothing_is_invented(tmp_path):
    options = {"source": "camera", "layer": "layer", "quality": "ssim_db", "deadline": "20ms"}
    trace, link = written(tmp_path, FRAMES, "frames.csv"), written(tmp_path, "0\n10\n20\n")
    instance = aqi.traces.read_instance(trace, link=link, **options)
    assert [(each.arrival, each.layers, each.utility.values, each.delay.values) for each in instance.packets] == [
        (0, (1, 2), (9, 11.5), (0, 0, 0)),
        (0, (3,), (8,), (0, 0, 0)),
        (3, (1,), (7,), (0, 0, 0)),
    ]
    assert instance.energy[0](99) == 0 and aqi.optimum(instance).value == 9 + 8 + 7
    assert all(text in " ".join(instance.assumptions) for text in ["Energy is free", "Delay is free", "repeats"])
    priced = aqi.traces.read_instance(trace, link=link, energy_price=1, delay_cost=2, **options)
    assert priced.energy[0](1) > 0 and priced[0].delay.values == (2, 4, 6)
    got = aqi.comparison.Comparison(instance, "fifo").delivery().set_index("source")
    assert got.loc["$a$", ["lost", "quality", "offered", "lateness"]].tolist() == [0, 9.25, 9.25, 15]
    assert got.loc["<b>", ["lost", "quality", "offered"]].tolist() == [1, 0, 8]


def test_a_channel_and_its_trace_share_their_units(tmp_path):
    channel = aqi.read_channel(written(tmp_path, "0\n10\n"), slot="5ms", sub_packet=500)
    trace = pd.DataFrame({"time": [0, 0.011], "size": [1200, 1]})
    instance = aqi.from_trace(trace, channel=channel)
    assert (instance.arrival.tolist(), instance.size.tolist()) == ([0, 2], [3, 1])
    with pytest.raises(InputError, match="the same slot and sub_packet"):
        aqi.from_trace(trace, channel=channel, slot="10ms")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layer": "layer"}, "'layer'.* already have; tell packets apart with --source"),
        ({"quality": "ssim_db", "worth": 3}, "leave out --worth"),
        ({"quality": "psnr"}, "unknown column 'psnr'"),
        ({"link_rate": 1}, "--link-rate needs --link"),
    ],
)
def test_bad_options_are_named(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        aqi.traces.read_instance(written(tmp_path, FRAMES), **options)


def test_the_report_on_a_link_speaks_in_the_users_units(tmp_path):
    trace, link = written(tmp_path, FRAMES, "frames.csv"), written(tmp_path, "0\n10\n20\n")
    options = ["--source", "camera", "--layer", "layer", "--quality", "ssim_db", "--link", str(link)]
    assert main(["report", str(trace), *options, "-o", str(tmp_path / "out")]) == 0
    page = (tmp_path / "out/report.html").read_text()
    assert all(
        text in page for text in ["mean ssim_db", "lateness (ms)", "Use of the link", "Energy is free", "&lt;b&gt;"]
    )
    assert "<b>" not in page and "binary form" not in page and "Warning" not in page


def test_a_packet_without_its_base_layer_is_pointed_out():
    rows = pd.DataFrame({"time": [0, 0, 1, 1.001], "layer": [0, 1, 0, 1], "size": 1500, "db": [5, 9, 5, 9]})
    whole, split = (aqi.from_trace(each, layer="layer", quality="db") for each in (rows[:2], rows))
    assert "Packets without a layer 0: 1." in " ".join(split.assumptions)
    assert "without a layer" not in " ".join(whole.assumptions)
