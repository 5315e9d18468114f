"""Files that a reader could misread without a word. Each gets the right result, or a question that leads to it."""

import json
import re
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import aqi_command

import aqi
from aqi import InputError, read_channel, read_trace
from aqi._support import limits
from aqi.cases import age
from aqi.traces import read_deliveries, read_signals

FAULTS = Path(__file__).parent / "faults"
pytestmark = pytest.mark.filterwarnings("ignore:.*Left out")


def table(header, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows])


def megabits(channel, slot=0.01, sub_packet=1500):
    return channel.capacity.mean() * sub_packet * 8e-6 / slot


def notes_of(frame):
    return " ".join(frame.attrs["notes"])


def losses_and_age(log):
    return age.by_source(log)[["lost", "mean_age"]].iloc[0].tolist()


@pytest.mark.parametrize(
    ("name", "options", "seconds", "rate"),
    [
        ("short_period.up", {}, 0.01, 24),
        ("constant_link.csv", {}, 0.01, 2.4),
        ("constant_link_two_rows.csv", {}, 2, 2.4),
        ("link_durations.json", {}, 4, 2.247),
        ("link_durations.json", {"time": "duration_ms"}, 4, 2.247),
        ("upper_case_unit.csv", {}, 3, 3.6),
        ("iperf3.json", {}, 3, 3.2),
        ("nested_list.json", {}, 0.6, 2.4),
    ],
)
def test_a_link_has_its_length_and_rate(name, options, seconds, rate):
    channel = read_channel(FAULTS / name, **options)
    assert (len(channel) / 100, megabits(channel)) == pytest.approx((seconds, rate))


@pytest.mark.parametrize(("content", "rate"), [("1", 12), ("12", 1), ("time,Mbps\n0,1", 1), ("time,bps\n0,300", 3e-4)])
def test_a_link_of_one_line_keeps_its_rate(saved, content, rate):
    assert megabits(read_channel(saved(content))) == pytest.approx(rate, rel=1e-3)


SLOTS = st.sampled_from([0.0003, 0.001, 0.007, 0.01, 1 / 30, 0.25, 3])
SUB_PACKETS = st.sampled_from([1, 188, 1316.5, 1500, 9000, 64_000])


@settings(max_examples=100, derandomize=True, database=None, deadline=None)
@given(st.lists(st.integers(0, 400), max_size=12), st.integers(1, 400), SLOTS, SUB_PACKETS)
def test_a_repeating_mahimahi_trace_keeps_its_rate(tmp_path_factory, stamps, last, slot, sub_packet):
    stamps = sorted([*stamps, last])
    path = tmp_path_factory.getbasetemp() / "link.up"
    path.write_text("\n".join(map(str, stamps)))
    channel = read_channel(path, slot, sub_packet)
    assert megabits(channel, slot, sub_packet) == pytest.approx(12 * len(stamps) / stamps[-1], rel=1.001e-3)


@settings(max_examples=100, derandomize=True, database=None, deadline=None)
@given(st.lists(st.tuples(st.integers(1, 2000), st.integers(0, 50)), min_size=1, max_size=6), SLOTS, SUB_PACKETS)
def test_a_repeating_table_keeps_its_rate(readings, slot, sub_packet):
    channel = read_channel(pd.DataFrame(readings, columns=["duration (ms)", "rate (Mbit/s)"]), slot, sub_packet)
    mean = Fraction(sum(length * rate for length, rate in readings), sum(length for length, _ in readings))
    assert megabits(channel, slot, sub_packet) == pytest.approx(float(mean), rel=1.001e-3)


def test_a_short_mahimahi_trace_gives_each_slot_its_own_chances(saved):
    channel = read_channel(saved("2\n2\n9\n31"))
    chances = [stamp + 31 * period for period in range(10) for stamp in (2, 2, 9, 31)]
    assert channel.capacity.tolist() == np.bincount(np.array(chances) % 310 // 10, minlength=31).tolist()


def interval(start, end, rate, omitted=False):
    return {"sum": {"start": start, "end": end, "bits_per_second": rate, "omitted": omitted}}


def test_iperf3_leaves_out_omitted_intervals_in_both_of_its_forms(saved):
    intervals = [interval(0, 1, 9e9, True), interval(0, 1.00004, 1.2e6), interval(1.00004, 2.0001, 2.4e6)]
    whole = json.dumps({"start": {"connected": [{"socket": 5}]}, "intervals": intervals, "end": {"streams": [{}]}})
    events = [{"event": "start", "data": {}}, *({"event": "interval", "data": data} for data in intervals)]
    for content in (whole, "\n".join(map(json.dumps, events))):
        with pytest.warns(UserWarning, match="Left out 1 intervals"):
            channel = read_channel(saved(content))
        assert (len(channel), megabits(channel)) == (200, pytest.approx(1.8))


@pytest.mark.parametrize(
    ("content", "gains"),
    [
        ((FAULTS / "linear_sinr.txt").read_text().replace("0.0", ""), [0.5, 1, 2, 1, 1]),
        ((FAULTS / "android_unavailable.csv").read_text(), [1, 1, 10**0.3, 10**-0.3]),
        ("time,rsrp\n0,-90\n1,-1\n2,-80\n3,0\n4,-90", [1, 1, 10, 10, 1]),
        ("time,snr\n0,9\n1,-1\n2,19", [1, 0.1, 10]),
        ("time,snr\n0,9\n1,99\n2,19", [1, 1, 10]),
        ("time,snr\n0,9\n1,-99.9\n2,19", [1, 1, 10]),
        ("time,rssi\n0,-35\n1,-1\n2,-45", [1, 1, 0.1]),
        ("time,rssi\n0,-70\n1,-200\n2,-80", [1, 1, 0.1]),
        ("time,cellId,rnti,snr\n0,1,7,0\n1,1,7,0\n2,2,9,10\n3,2,9,0", [1, 1, 10, 1]),
        ("time,bandwidth (MHz),speed (m/s),snr\n0,20,3,0\n1,20,4,10\n2,20,3,0", [1, 10, 1]),
    ],
    ids=range(10),
)
def test_gains(saved, content, gains):
    assert read_channel(saved(content), slot=1).gain.tolist() == pytest.approx(gains)


@pytest.mark.parametrize("name", ["snr_dB", "SINRdB", "RSRP_dBm", "rxPower_dBm", "node_snr"])
def test_a_unit_in_mixed_case_is_one_word(saved, name):
    channel = read_channel(saved(f"time,{name}\n0,-6\n1,-16\n2,-6"), slot=1)
    assert channel.gain.tolist() == pytest.approx([1, 0.1, 1])


@pytest.mark.parametrize(
    ("content", "options", "rate"),
    [
        ("time,bps\n0,1e8\n1,1e9\n2,1e8", {}, 400),
        ("time,Mbps\n0,1.2\n1,9999999\n2,1.2", {}, 1.2),
        ("start_ms,end_ms,Mbps\n500,1500,1.2\n1500,4500,6", {"time": "start_ms"}, 4.8),
        ("time,duration_ms,Mbps\n0,1000,1.2\n1,3000,6", {}, 4.8),
        (table("time,dl,ul", range(6), [6] * 6, [1, 2, 2, 3, 1, 3]), {"rate": "dl", "rate_unit": "Mbit/s"}, 6),
    ],
    ids=range(5),
)
def test_the_rate_of_other_tables(saved, content, options, rate):
    assert megabits(read_channel(saved(content), **options)) == pytest.approx(rate)


def test_a_gain_far_from_the_others_is_read_only_if_the_user_vouches_for_it(saved):
    path = saved("time,snr\n0,10\n1,-70\n2,10")
    with pytest.raises(InputError, match=r"line 3.* if it is right give --link-gain-unit dB"):
        read_channel(path)
    assert read_channel(path, slot=1, gain_unit="dB").gain.tolist() == pytest.approx([1, 1e-8, 1])


def test_a_loss_is_a_negative_gain(saved):
    channel = read_channel(saved("time,path_loss_db\n0,90\n1,100\n2,90"), slot=1, gain="path_loss_db")
    assert channel.gain.tolist() == pytest.approx([1, 0.1, 1])


def test_a_marker_in_a_link_is_left_out_with_its_line(saved):
    with pytest.warns(UserWarning, match="2147483647 .* line 3"):
        read_channel(FAULTS / "android_unavailable.csv")
    assert megabits(read_channel(saved("time,Mbps\n0,1.2\n1,-1\n2,1.2"))) == pytest.approx(1.2)


TURNS = range(8)


@pytest.mark.parametrize(
    ("content", "question", "answer", "rate"),
    [
        (
            table("time,dir,Mbps", [0, 0, 1, 1], ["up", "down"] * 2, [1.2, 9] * 2),
            "where dir=up",
            {"where": "dir=up"},
            1.2,
        ),
        (table("time,who,Mbps", TURNS, "xy" * 4, [1.2, 9] * 4), "where who=x", {"where": {"who": "x"}}, 1.2),
        (table("time,cellId,Mbps", TURNS, [1, 2] * 4, [1.2, 9] * 4), "where cellId=1", {"where": {"cellId": 1}}, 1.2),
        (table("time,ap,Mbps", [0, 1, 2, 0, 1, 2], [7, 7, 7, 8, 8, 8], [6] * 6), "where ap=7", {"where": "ap=7"}, 6),
        (table("time,rnti,Mbps", range(20), [1] * 8 + [2] * 6 + [1] * 6, [6] * 20), "where none", {"where": "none"}, 6),
        (table("time,channel,Mbps", range(9), [37, 38, 39] * 3, [6] * 9), "where none", {"where": "none"}, 6),
        ("t_ms,Mbps\n1000,1.2\n3000,2.4\n1000,3.6", "durations", {"durations": True}, 2.4),
        ("t_ms,Mbps\n500,1.2\n500,2.4\n500,3.6", "durations", {"durations": True}, 2.4),
        ("dt_ms,Mbps\n500,1.2\n1000,4.8", "time dt_ms --link-durations", {"time": "dt_ms", "durations": True}, 3.6),
        ("duration,Mbps\n1,1.2\n2,4.8", "time-unit", {"time_unit": "s"}, 3.6),
        ("time,throughput,snr\n0,1.2,5", "rate-unit", {"rate_unit": "Mbit/s"}, 1.2),
        ("TIME,RATE (MB/S),SNR\n0,1.2,5", "rate-unit", {"rate_unit": "Mb/s"}, 1.2),
        ("time,video_bitrate_kbps,snr\n0,1200,5", "rate video_bitrate_kbps", {"rate": "video_bitrate_kbps"}, 1.2),
        ("time;kbps\n0;1,200\n1;1,200", "decimal", {"decimal": "."}, 1.2),
        ("time,Mbps\n01/02/2024 23:59:59,6\n02/02/2024 00:00:00,6", "day-first", {"day_first": True}, 6),
    ],
    ids=range(15),
)
def test_a_question_about_a_link_leads_to_its_rate(saved, content, question, answer, rate):
    with pytest.raises(InputError, match=f"--link-{question}"):
        read_channel(saved(content))
    assert megabits(read_channel(saved(content), **answer)) == pytest.approx(rate)


@pytest.mark.parametrize("header", ["sinr", "gain", "rx_power_mw", "power (W)"])
def test_gains_that_may_be_linear_get_a_question(saved, header):
    path = saved(table(f"time,{header}", range(3), [50, 100, 200]))
    with pytest.raises(InputError, match="--link-gain-unit linear"):
        read_channel(path)
    assert read_channel(path, slot=1, gain_unit="linear").gain.tolist() == pytest.approx([0.5, 1, 2])


def test_two_phones_are_not_one_link():
    with pytest.raises(InputError, match=r"'rnti' splits .* --link-where rnti=1$"):
        read_channel(FAULTS / "two_phones.txt")
    assert set(read_channel(FAULTS / "two_phones.txt", where="rnti=2").gain) == {1}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ((FAULTS / "iperf3.txt").read_text(), "iperf3 -J"),
        ('{"start": {}, "intervals": [], "error": "unable to connect"}', "iperf3 failed"),
        ('{"up": {"a": [{"time": 0}]}, "down": {"a": [{"time": 0}]}}', "no single list .* 'up.a', 'down.a'"),
        ("time,Mbps\n0,1\n0,2\n0,3\n1,4\n1,5", "one reading at a time"),
        ("time,rsrp (dBm)\n0,-90\n1,97\n2,-95", "line 3.* no plausible value in dB"),
        ("time,tx_power_dbm\n0,20\n1,23", "'tx_power_dbm' may be the gain"),
        ("0", "must therefore be above 0"),
        ("time,bps\n0,0.01", "too few sub-packets"),
    ],
    ids=range(8),
)
def test_what_is_not_one_link_is_refused(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_channel(saved(content))


def test_the_command_passes_the_options_of_a_link_on(saved, capsys):
    link = saved("t_ms;ue;Mbps\n1000;a;1,2\n1000;b;9\n3000;a;2,4\n1000;b;9", "link.csv")
    options = ["--link", link, "--link-where", "ue=a", "--link-durations", "--link-decimal", ",", "--sort"]
    assert aqi_command("compare", FAULTS / "frames.csv", *options, "--policy", "fifo", "--json") == 0
    assert "which is 2.1 Mbit/s" in " ".join(json.loads(capsys.readouterr().out)["assumptions"])


@pytest.mark.parametrize(
    ("name", "options", "rows", "span", "total"),
    [
        ("sec_nanosec.csv", {}, 8, 1.75, 512),
        ("sacct_steps.txt", {"size": "ElapsedRaw"}, 2, 60, 360),
        ("busmaster.asc", {}, 3, 0.0031, 20),
        ("x265_summary.csv", {"time": "Encode Order", "time_unit": "40ms"}, 3, 0.08, 2800),
        ("micros_since_start.csv", {"time_unit": "us"}, 5, 2, 5),
        ("summer_time_ends.csv", {"time_zone": "Europe/Berlin"}, 8, 8400, 80),
    ],
)
def test_a_trace_has_its_rows_span_and_size(name, options, rows, span, total):
    trace = read_trace(FAULTS / name, **options)
    assert (len(trace), trace["time"].max(), trace["size"].sum()) == (rows, span, total)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("micros_since_start.csv", {}, "in 1992 .* --time-unit"),
        ("summer_time_ends.csv", {}, "line 6.* summer time .* --time-zone"),
        ("summer_time_ends.csv", {"time_zone": "Mars/Olympus"}, "--time-zone must be a name"),
        ("sacct_columns.txt", {"size": "ElapsedRaw"}, "aligned columns with blank cells.* sacct -P.* pandas.read_fwf"),
    ],
)
def test_a_doubtful_trace_is_not_read(name, options, message):
    with pytest.raises(InputError, match=message):
        read_trace(FAULTS / name, **options)


def test_a_summary_is_left_out_with_a_note_but_a_source_of_that_name_is_not(saved):
    with pytest.warns(UserWarning, match="Left out 3 lines of a summary"):
        read_trace(FAULTS / "x265_summary.csv", "Encode Order")
    assert read_trace(saved("source,time,size\na,0,10\nb,1,20\nTotal,1,30"))["size"].tolist() == [10, 20]
    assert len(read_trace(saved("source,time\na,0\ntotal,0\na,1\ntotal,1"))) == 4
    assert len(read_trace(saved("Run 7\nBench 2\n\nSummary of packets\ntime,size\n0,1\n1,1\n2,1"))) == 3


@pytest.mark.parametrize(
    "content",
    [
        "ts_sec,ts_usec\n1700000000,5\n1700000000,500005",
        "tv_sec,tv_nsec\n10,0\n10,500000000",
        '{"header": {"stamp": {"sec": 1, "nanosec": 0}}}\n{"header": {"stamp": {"sec": 1, "nanosec": 500000000}}}',
        "time\n20240101235959.75\n20240102000000.25",
        "ms_since_start_time\n0\n500",
        "| time | size |\n|---|---|\n| 0 | 10 |\n| 0.5 | 20 |",
        "time   size   note\n0      10     x\n0.5    20\n0.5    30     y",
    ],
)
def test_half_a_second_in_other_forms(saved, content):
    assert read_trace(saved(content))["time"].unique().tolist() == [0, 0.5]


RESET = table("time", [5, 6, 7, 0, 1, 2])
NEW_YORK = table("time", [f"11/05/2023 {clock}" for clock in ("01:30", "01:59", "01:01", "02:01")])
HOURLY = table("time", [f"2023-10-29 0{hour}:00" for hour in (1, 2, 2, 3)])


@pytest.mark.parametrize(
    ("content", "question", "answer", "times"),
    [
        ("stamp,usec\n1,0\n1,500000", r"--time stamp\+usec", {"time": "stamp+usec"}, [0, 0.5]),
        ("date,at\n2024-01-01,10:00\n2024-01-01,10:01", r"--time date\+at", {"time": "date+at"}, [0, 60]),
        ("date,hour\n2024-01-01,1\n2024-01-02,1", "split between .* --time date", {"time": "date"}, [0, 86400]),
        ("hold_time,size\n0,1\n2,1", "--time hold_time", {"time": "hold_time"}, [0, 2]),
        ("time (ticks)\n0\n2", "unit that is not known.* --time-unit", {"time_unit": "5ms"}, [0, 0.01]),
        ("time (s)\n1700000000000\n1700000000500", "like milliseconds", {"time_unit": "ms"}, [0, 0.5]),
        ("time\n1300000000\n1300020000", "finer unit.* --time-unit", {"time_unit": "us"}, [0, 0.02]),
        ("iat,size\n1,1\n2,1", "--time iat --gaps", {"time": "iat", "gaps": True}, [0, 2]),
        (RESET, "line 5.* reset.* --sort", {"sort": True}, [0, 1, 2, 5, 6, 7]),
        (table("run,time", "aaabbb", [0, 1, 2] * 2), "--source run", {"source": "run"}, [0, 0, 1, 1, 2, 2]),
        (NEW_YORK, "--time-zone", {"time_zone": "America/New_York"}, [0, 1740, 1860, 5460]),
        (HOURLY, "--time-zone", {"time_zone": "Europe/Berlin"}, [0, 3600, 7200, 10800]),
        ("time,queue_length\n0,5\n1,3", "--size queue_length.* --size none", {"size": "none"}, [0, 1]),
        ("time,dst_host\n0,a\n1,b", "--source dst_host.* --source none", {"source": "none"}, [0, 1]),
        ("time,flow\n0,1.25\n1,1.5", "--source none", {"source": "none"}, [0, 1]),
        (table("time,rx_bytes", range(5), [1, 9, 20, 31, 45]), "running total", {"size": "rx_bytes"}, [0, 1, 2, 3, 4]),
    ],
    ids=range(16),
)
def test_a_question_about_a_trace_leads_to_its_times(saved, content, question, answer, times):
    with pytest.raises(InputError, match=question):
        read_trace(saved(content))
    assert read_trace(saved(content), **answer)["time"].tolist() == times


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time\n0\n1\n-1\n3", "line 4.* marks a missing time"),
        ("time\n2024-01-01 10:00\n1970-01-01 00:00\n2024-01-01 10:02", "line 3.* clock that was not set"),
        ("time,size\n0,60\n1,4294967295", "line 3.* marks a missing size"),
        ("time_us\n4294965000\n4294966000\n4294967000\n704", "line 5.* wrapped"),
        ("time   rssi   size\n   0    -10    100\n   1           200\n   2    -30    300", "line 3.* aligned columns"),
        ('{"time": 0}\n{"time": 1}\n7', "line 3 is not a JSON object"),
        ('{"packets_and_frames": [{"type": "packet"}]}', "-show_packets alone"),
        pytest.param('{"a": ' * 100_000, "nested too deeply", id="nested"),
        ("[[0, 5], [1, 6]]", "JSON list of values"),
    ],
)
def test_an_implausible_trace_is_refused(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_trace(saved(content))


@pytest.mark.parametrize("order", ["reversed", "shuffled", "late", "by source", "by camera"])
def test_rows_that_are_only_out_of_order_are_sorted(order):
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"time": np.arange(300.0), "source": list("abc") * 100})
    arranged = {
        "reversed": log[::-1],
        "shuffled": log.iloc[rng.permutation(300)],
        "late": log.iloc[np.argsort(log["time"] + rng.exponential(4, 300))],
        "by source": log.sort_values("source", kind="stable"),
        "by camera": log.sort_values("source", kind="stable").rename(columns={"source": "camera"}),
    }
    assert read_trace(arranged[order])["time"].tolist() == list(range(300))


@pytest.mark.parametrize(("start", "step"), [(20_000, 0.1), (1.7e9, 0.1), (0, 0.01), (20_000, 1 / 30)])
def test_a_clock_that_was_added_up_does_not_fall_behind(saved, start, step):
    path = saved(table("time", np.cumsum([start] + [step] * 999)))
    assert aqi.from_trace(read_trace(path), slot=step).arrival.tolist() == list(range(1000))


@pytest.mark.parametrize("order", ["source", "time"])
def test_each_source_may_add_up_its_own_clock(order):
    times = np.concatenate([np.cumsum([1.7e9] + [0.1] * 999), np.cumsum([1.7e9 + 0.5] + [0.2] * 499)])
    log = pd.DataFrame({"time": times, "source": ["a"] * 1000 + ["b"] * 500}).sort_values(order, kind="stable")
    instance = aqi.from_trace(read_trace(log), slot=0.1)
    assert instance.arrival.tolist() == sorted([*range(1000), *range(5, 1005, 2)])


def test_measured_times_are_not_rounded():
    micros = 100_000 * np.arange(200) + np.append(0, np.random.default_rng(0).integers(1, 30, 199))
    log = pd.DataFrame({"time": [f"{1_700_000_000 + count // 10**6}.{count % 10**6:06}" for count in micros]})
    assert read_trace(log)["time"].tolist() == pytest.approx(micros / 1e6, abs=1e-9)


@pytest.mark.parametrize(
    "seconds",
    [[39598, 39599, 39600], [35998.5, 35999, 36000.5], [39480, 39540, 39600], np.arange(12) ** 2 * 3 + 40_000],
)
def test_a_time_of_day_without_colons_is_not_taken_as_seconds(saved, seconds):
    cells = [time // 3600 * 10_000 + time % 3600 // 60 * 100 + time % 60 for time in seconds]
    path = saved(table("time", cells))
    with pytest.raises(InputError, match="--time-unit hhmmss or --time-unit s"):
        read_trace(path)
    assert read_trace(path, time_unit="hhmmss")["time"].tolist() == [time - seconds[0] for time in seconds]
    assert read_trace(path, time_unit="s")["time"].max() == cells[-1] - cells[0]


@pytest.mark.parametrize(
    ("content", "span"),
    [
        ("time_hhmmss\n95959\n100001", 2),
        ("time (mm:ss)\n00:59\n01:01", 2),
        ("date,time\n20240105,235959\n20240106,000001", 2),
        ("date,time\n2024-01-05,235959\n2024-01-06,000001", 2),
        ("time,date\n23:59:59,20240105\n00:00:01,20240106", 2),
        ("time\n202401051059\n202401051100", 60),
        ("time\n100000\n100010\n100050\n100110", 110),
        ("time\n0\n1\n2\n100\n101", 101),
        ("date\n20240131\n20240201", 86400),
        ("time,frac\n0,0.5\n3,0.25", 3),
        ("time\n1700000000\n1700000300", 300),
        ("submit_time\n1100000000\n1100000417", 417),
        ("Time_uS\n0\n500", 0.0005),
    ],
)
def test_the_span_of_other_clocks(saved, content, span):
    assert read_trace(saved(content))["time"].max() == span


def test_asc_logs_keep_their_dates(saved):
    form = "date Tue {} 2024\nbase hex  timestamps absolute\n0.5 1 A1 Rx d 1 C0\n"
    logs = [saved(form.format("Mar 5 12:30:00.250 pm"), "a.asc"), saved(form.format("Mär 5 13:30:00"), "b.asc")]
    assert read_trace(logs)["time"].tolist() == [0, 3599.75]


def test_raw_bytes_and_lone_surrogates_are_read(saved, tmp_path):
    frame = pd.DataFrame({"time": [0, 1], "raw": [b"\xff\x00", None]})
    frame.to_parquet(tmp_path / "log")
    assert read_trace(frame)["time"].tolist() == read_trace(tmp_path / "log")["time"].tolist() == [0, 1]
    assert read_trace(saved(r'[{"time": 0, "source": "\ud83d", "\udc00": 1}]'))["source"].tolist() == [r"\ud83d"]


def test_the_levels_of_an_index_keep_their_names():
    frame = pd.DataFrame({"source": ["a", "b"], "time": [0, 1.5], "size": [3, 4]}).set_index(["source", "time"])
    assert read_trace(frame).to_numpy().tolist() == [[0, 3, "a"], [1.5, 4, "b"]]


def test_records_on_one_line_count_towards_the_limit(saved, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 100)
    assert len(read_trace(saved(json.dumps([{"time": 0}] * 100)))) == 100
    # The JSON is cut short, so this refusal must come before it is parsed.
    with pytest.raises(InputError, match="over 100 rows"):
        read_trace(saved(json.dumps([{"time": 0}] * 101)[:-1]))


KNOWN_NAMES = {
    "time": "Timestamp, @timestamp, ts_sec, simTime, frame.time_epoch, _ws.col.Time, Arrival Time (s), imu_time, t",
    "size": "Length, frame.len, pktsize, payload_bytes, S.Http.Content.Length, body_bytes_sent, tbSize, sizeInBytes",
    "source": "ip.src, SensorID, deviceid, CAN ID, mqtt_topic, end_device_id, Source Address",
}


@pytest.mark.parametrize(
    ("role", "name"), [(role, name) for role, names in KNOWN_NAMES.items() for name in names.split(", ")]
)
def test_a_whole_known_name_is_chosen(role, name):
    log = pd.DataFrame({"time": [0, 2], "size": [9, 5], "source": ["a", "b"]})
    assert read_trace(log.rename(columns={role: name})).to_numpy().tolist() == log.to_numpy().tolist()


def test_a_column_that_is_passed_over_is_named(saved):
    notes = notes_of(read_trace(saved("time,length,window_size,camera\n0,5,9,a")))
    assert "'window_size'" in notes and "'camera'" in notes
    with pytest.warns(UserWarning, match="none counts as lost, whatever 'lost'"):
        read_deliveries(saved("sent,received,lost\n0,0.5,0\n1,1,1"))


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("lost_as_minus_one.csv", {}, [1, 0.9095]),
        ("lost_as_none.csv", {}, [1, 1.1]),
        ("unit_on_one_column.csv", {"time_unit": "ms"}, [0, 0.07833]),
    ],
)
def test_a_delivery_log_has_its_losses_and_age(name, options, expected):
    assert losses_and_age(read_deliveries(FAULTS / name, **options)) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "marker",
    [
        "-1.0",
        "0",
        "-2",
        "-999",
        "9999.99",
        "9999999",
        "1e6",
        "1e9",
        "9999",
        "18446744073709551615",
        "-",
        "#N/A",
        "lost",
    ],
)
def test_a_marker_is_a_lost_update(saved, marker):
    log = read_deliveries(saved(f"sent,received\n0,0.2\n1,{marker}\n2,2.2"))
    assert losses_and_age(log) == pytest.approx([1, 1.1])


LATENCY = "sent,recv_latency_ms\n0,40\n1,40"


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ((FAULTS / "unit_on_one_column.csv").read_text(), {}, "'received' states no unit.* time_unit='milliseconds'"),
        ("sent,rx_bytes\n0,40\n1,40", {}, "no column is named like the time delivered"),
        ("source,sent\na,0", {}, "the columns are 'source', 'sent'"),
        (LATENCY, {}, "delay='recv_latency_ms'"),
        (LATENCY, {"delivered": "recv_latency_ms"}, "delay='recv_latency_ms'"),
        ("sent,received\n0,40\n1,1040\n2,2040", {}, "1,000 times as fast"),
        ("sent,received\n0,1\n1,0\n2,1", {}, "a flag and no time"),
        ("ue,sent,received\n1,0,1\n2,0.5,1\n1,2,3\n2,2.5,3", {}, "source='ue'.* source='none'"),
        ("sent,received\n5,5.1\n6,6.1\n7,7.1\n0,0.1\n1,1.1", {}, "reset.* sort=True"),
        ("sent,received\n0,1\n1,soon", {}, "line 3.* is not a time"),
        ("sent;received\n1,000;2,000", {}, "decimal=','"),
        ("sent,received\n01/02/2024,02/02/2024", {}, "day_first=True"),
    ],
    ids=range(12),
)
def test_a_question_about_deliveries_names_only_arguments(saved, content, options, message):
    with pytest.raises(InputError, match=message) as caught:
        read_deliveries(saved(content), **options)
    assert not re.search(r"--\w", str(caught.value))


@pytest.mark.parametrize("header", ["sent,received\nms,ms", "sent\uff08ms\uff09,received\uff08ms\uff09"])
def test_units_may_be_in_a_row_of_their_own_or_in_wide_brackets(saved, header):
    assert read_deliveries(saved(f"{header}\n0,40\n100,140"))["delivered"].tolist() == [0.04, 0.14]


def test_delays_give_the_times_of_delivery(saved):
    log = read_deliveries(saved(LATENCY + "\n2,-1"), delay="recv_latency_ms")
    assert log["delivered"].fillna(-1).tolist() == [0.04, 1.04, -1]


def test_the_last_reading_of_a_signal_holds_through_a_gap(saved):
    signals = read_signals(FAULTS / "signals_one_gap.csv")
    assert len(signals) == 30 and signals["RSSI"].iloc[27] == signals["RSSI"].iloc[26]
    assert "line 29. The last reading holds" in notes_of(signals)
    with pytest.warns(UserWarning, match="marker"):
        assert read_signals(saved("time,a\n0,20\n1,-999\n2,21"))["a"].tolist() == [20, 20, 21]
    assert read_signals(saved("time,gear\n0,-1\n1,0\n2,1\n3,2"))["gear"].tolist() == [-1, 0, 1, 2]


def test_a_measurement_that_is_named_like_a_sender_is_a_signal():
    values = np.random.default_rng(0).integers(5, size=(30, 3))
    log = pd.DataFrame(values, columns=["direction", "channel_1", "sensor_value"]).rename_axis("time")
    assert read_signals(log).to_numpy().tolist() == values.tolist()


def test_a_clock_that_starts_behind_marks_no_loss(saved):
    with pytest.raises(InputError, match="negative_delays"):
        read_deliveries(saved("sent,received\n0,-3\n100,97\n200,197"))


LINK = "time,Mbps\n0,1\n1,2"
DELIVERIES = "sent,received,latency\n0,1,1"


@pytest.mark.parametrize(
    ("read", "content", "options", "message"),
    [
        (read_trace, "time,size\n0,1", {"time": 2}, "no column 2"),
        (read_trace, "time,size\n0,1", {"time": 0.5}, "a column's name or number"),
        (read_trace, "time,size\n0,1", {"time": "time+time"}, "twice"),
        (read_trace, "time,size\n0,1", {"time": "time+size"}, "cannot be joined"),
        (read_trace, "time,size\n0,1", {"size_unit": "kg"}, "--size-unit"),
        (read_trace, "time,size\n0,1", {"decimal": ";"}, "--decimal must be"),
        (read_trace, "time,frac\n0,0\n0,0.5", {}, "split between"),
        (read_channel, LINK, {"where": "ue"}, "COLUMN=VALUE"),
        (read_channel, LINK, {"where": "Mbps=3"}, "--link-where: .*value"),
        (read_channel, LINK, {"gain": "Mbps", "gain_unit": "W"}, "--link-gain-unit"),
        (read_channel, "duration_s,Mbps\n0,1", {}, "every duration"),
        (read_channel, "time,rate (pkt/s)\n0,1", {}, "not known; give --link-rate-unit"),
        (read_channel, "time,snr\n0,2147483647", {}, "holds no values"),
        (read_deliveries, DELIVERIES, {"negative_delays": "keep"}, "shift"),
        (read_deliveries, DELIVERIES, {"delivered": 1, "delay": 2}, "not both"),
        (read_deliveries, DELIVERIES, {"delivered": "sent"}, "both generation and delivery"),
        (read_deliveries, DELIVERIES, {"delay": "latency"}, "states no unit"),
        (read_signals, "time,a,b\n0,1,\n1,2,", {"signals": "b"}, "holds no values"),
    ],
    ids=range(18),
)
def test_an_option_that_does_not_fit_is_named(saved, read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(saved(content), **options)


@pytest.mark.parametrize(
    ("trace", "options", "message"),
    [
        ([], {}, "empty"),
        (7, {}, "a path or a DataFrame"),
        (pd.DataFrame(), {}, "no columns"),
        (pd.DataFrame({"time": [0]}), {"skip_rows": 1}, "for files of text"),
    ],
)
def test_what_is_no_trace_is_refused(trace, options, message):
    with pytest.raises(InputError, match=message):
        read_trace(trace, **options)


def test_a_column_may_be_named_without_its_case_and_unit():
    log = pd.DataFrame({"Wait": pd.to_timedelta([0, 250], "ms"), "Load (KiB)": [1, 2]})
    assert read_trace(log, "wait", "load")[["time", "size"]].to_numpy().tolist() == [[0, 1024], [0.25, 2048]]


def test_whole_seconds_that_the_user_chose_get_a_warning_of_their_fractions():
    with pytest.warns(UserWarning, match=r"--time sec\+nanosec"):
        assert read_trace(FAULTS / "sec_nanosec.csv", time="sec")["time"].max() == 1


def test_frames_that_are_sorted_by_presentation_keep_their_decoding_order(saved):
    trace = read_trace(saved("pts_time,size,key_frame\n0,4,1\n0.12,3,0\n0.04,2,0\n0.08,1,0"))
    assert trace["decode_order"].tolist() == [0, 2, 3, 1]
    instance = aqi.from_trace(trace, slot="40ms", sub_packet=1)
    assert (instance.size.tolist(), instance.arrival.tolist()) == ([4, 3, 2, 1], [0, 3, 1, 2])


def test_a_log_that_begins_in_the_repeated_hour_is_in_winter_time(saved):
    path = saved("time\n2023-10-29 02:50\n2023-10-29 03:10")
    assert read_trace(path, time_zone="Europe/Berlin")["time"].tolist() == [0, 1200]


def test_the_signals_of_two_sensors_are_not_one(saved):
    path = saved(table("time,sensor_id,level", range(4), [1, 2] * 2, [20, 5, 21, 6]))
    with pytest.raises(InputError, match="source='sensor_id'"):
        read_signals(path)
    assert read_signals(path, source="sensor_id")["level of 1"].tolist() == [20, 20, 21, 21]
