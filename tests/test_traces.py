import gzip
import warnings

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import aqi
from aqi import InputError
from aqi._support import limits

CLEAN = "time,size,source\n0,100,002\n0.5,40,1E3\n0.5,0,NA\n2.25,12.5,café\n"
ROWS = [[0, 100, "002"], [0.5, 40, "1E3"], [0.5, 0, "NA"], [2.25, 12.5, "café"]]


def rows_of(trace):
    return trace[["time", "size", "source"]].to_numpy().tolist()


def with_times(*times, header="time"):
    rows = (f'"{time}",{size},{source}' for time, (_, size, source) in zip(times, ROWS, strict=True))
    return "\n".join([f"{header},size,source", *rows])


SAME_AS_CLEAN = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted": "\n".join('"' + line.replace(",", '","') + '"' for line in CLEAN.split()),
    "title, comments, gaps": "Bench run 7\n\n# by the rig\n" + CLEAN.replace("\n0.5,40", "\n\n,,\n# pause\n0.5,40"),
    "a row of units": CLEAN.replace("source", "source\ns,bytes,-"),
    "a row without units": CLEAN.replace("source", "source\n-,-,"),
    "header in a comment": "# " + CLEAN,
    "units and case": CLEAN.replace("time,size,source", " Time (sec) , SIZE [bytes],Source ID"),
    "bits": "time,size (bits),source\n0,800,002\n0.5,320,1E3\n0.5,0,NA\n2.25,100,café",
    "out of order": "time,size,source\n2.25,12.5,café\n0.5,40,1E3\n0,100,002\n0.5,0,NA",
    "milliseconds": with_times(0, 500, 500, 2250, header="pub_time(ms)"),
    "epoch seconds": with_times(*(1_700_000_000 + row[0] for row in ROWS)),
    **{f"epoch, 10^{k}": with_times(*(int(4 * (1.7e9 + row[0])) * 10**k // 4 + 1 for row in ROWS)) for k in (3, 6, 9)},
    "changing offsets": with_times(
        "2024-03-31T01:59:59+01:00",
        "2024-03-31T00:59:59.5Z",
        "2024-03-31 01:59:59.5000000+01:00",
        "2024-03-31T03:00:01.25+02:00",
    ),
    "day first": with_times("31/01/2024 23:59:59", *["31/01/2024 23:59:59.5"] * 2, "01/02/2024 00:00:01.25"),
    "month first": with_times("1/31/2024 11:59:59 PM", *["1/31/2024 11:59:59.5 PM"] * 2, "2/1/2024 12:00:01.25 AM"),
}


@pytest.mark.parametrize("form", SAME_AS_CLEAN)
def test_an_ordinary_file_reads_like_a_clean_one(saved, form):
    trace = aqi.read_trace(saved(SAME_AS_CLEAN[form]))
    assert rows_of(trace) == ROWS
    assert [note.partition(":")[0] for note in trace.attrs["notes"] if ":" in note] == ["Time", "Size", "Source"]


@pytest.mark.parametrize(
    ("content", "message", "cure", "times"),
    [
        ("send time,receive time\n1,2\n3,7", "2 columns could be the time.*--time", {"time": "receive time"}, [0, 5]),
        ("1,20\n3,70", "no header.*--time 0", {"time": 0, "size": "1"}, [0, 2]),
        ("time\n01/02/2024 00:00\n02/02/2024 00:00", "line 2.*--day-first", {"day_first": True}, [0, 86400]),
        (
            "reading,x\n1,5\n2,6",
            "'reading' may count steps.*--time-unit",
            {"time": "reading", "time_unit": "5s"},
            [0, 5],
        ),
        ("time;size\n1,000;5\n2,500;6", "line 2, column 'time'.*--decimal", {"decimal": ","}, [0, 1.5]),
        ("timestamp\n45361.5\n45362", "count of days.*--time-unit", {"time_unit": "d"}, [0, 43200]),
        ("time,bytes,length\n1,2,3", "could be the size.*--size", {"size": "bytes"}, [0]),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(saved, content, message, cure, times):
    with pytest.raises(InputError, match=f"log.csv: .*{message}"):
        aqi.read_trace(saved(content))
    assert aqi.read_trace(saved(content), **cure)["time"].tolist() == times


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,size\n0,1\n\n# note\nsoon,2\n3,4", "line 5, column 'time': 'soon' is not a time"),
        ("time,size\n0,1\n1,\n2,2", "line 3, column 'size': an empty cell"),
        ("time,size\n0,1\n1,-4", "line 3, column 'size': '-4' is not a size"),
        ("time,size\n0,1\n1,2\n2,3,4,5\n3,3", "line 4 has more than 2 cells"),
        ('time,source\n0,a\n1,"b\n2,c', "line 3: a quote opens"),
        ("time\n2024-01-01 10:00\n2024-13-01 10:00", "line 3, column 'time'.*not a date"),
        ("(1.0) can0 123#00\n(1.1) can0 12", "line 2: .* is not a frame"),
        ("", "no rows"),
        ("nonsense", "no column is named like a time"),
        ("time,size\n0,1\n#DIV/0!,2\n3,4", "line 3, column 'time': '#DIV/0!'"),
        ("time,source\n0,a\0\n1,b", "line 2 holds a NUL"),
        ("time,source\n0,é\n1,é\n2,".encode() + b"\xff", "line 4 is not utf-8 text"),
        (b"PK\x03\x04\x14\0", "spreadsheet.*save it as CSV"),
        (b"\xd4\xc3\xb2\xa1\x02\0\x04\0", "packet capture.*Export Packet Dissections"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "gzip file is damaged"),
    ],
    ids=range(15),
)
def test_what_cannot_be_read_is_reported_with_its_place(saved, content, message):
    with pytest.raises(InputError, match=f"log.csv: .*{message}"):
        aqi.read_trace(saved(content))


FORMATS = {
    "candump": (
        "(1700000000.000001) can0 002#AABB\n(1700000000.250001) can0 1E3#R\n(1700000001.000001) can1 140##1AABBCC\n",
        [[0, 2, "002"], [0.25, 0, "1E3"], [1, 3, "140"]],
    ),
    "wireshark": (
        '"No.","Time","Source","Destination","Protocol","Length","Info"\n'
        '"1","0.000000","10.0.0.1","10.0.0.2","TCP","74","80 > 5, [SYN] Len=0"\n'
        '"2","0.001500","fe80::1","ff02::2","ICMPv6","62","Router Solicitation"\n',
        [[0, 74, "10.0.0.1"], [0.0015, 62, "fe80::1"]],
    ),
    "ffprobe": (
        "packet,video,0,0,0.000000,-512,-0.040000,512,0.040000,9000,48,K__\n"
        "packet,audio,1,0,0.000000,0,0.000000,1024,0.021333,300,9048,K__\n",
        [[0, 9000, "video"], [0.04, 300, "audio"]],
    ),
    "no size or source": ("timestamp,rpm\n5,900\n6,950", [[0, 1, "all"], [1, 1, "all"]]),
}


@pytest.mark.parametrize("name", FORMATS)
def test_formats(saved, name):
    assert rows_of(aqi.read_trace(saved(FORMATS[name][0]))) == FORMATS[name][1]


def test_a_dataframe_keeps_its_other_columns_and_is_not_changed():
    frame = pd.DataFrame({"bytes": [7, 5], "code": ["007", "1"]}, pd.to_datetime(["2024-01-02", "2024-01-01"]))
    before = frame.copy()
    assert aqi.read_trace(frame).to_numpy().tolist() == [[0, 5, "all", "1"], [86400, 7, "all", "007"]]
    pd.testing.assert_frame_equal(frame, before)


def test_signals_of_several_sources_share_the_reader(saved):
    path = saved("reading;mote_id;temp\n1;a;20,5\n2;a;21,5\n1;b;7,25\n2;b;8,25".encode("utf-16"))
    signals = aqi.traces.read_signals(path, time="reading", time_unit="5s")
    assert signals.to_dict() == {"temp of a": {0: 20.5, 5: 21.5}, "temp of b": {0: 7.25, 5: 8.25}}


def test_a_delivery_before_its_generation_names_its_line(saved):
    with pytest.raises(InputError, match=r"line 3.*before the update's generation"):
        aqi.traces.read_deliveries(saved("generated,delivered\n0,1\n5,4"))


def test_limits_refuse_before_reading_on(saved, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10_000)
    monkeypatch.setattr(limits, "MAX_ROWS", 100)
    with pytest.raises(InputError, match="over 10,000 bytes, the limit"):
        aqi.read_trace(saved(gzip.compress(b"0\n" * 10**6)))
    with pytest.raises(InputError, match="over 100 rows, the limit"):
        aqi.read_trace(saved("time\n" + "0\n" * 200))


def test_every_choice_can_be_set_and_is_stated(saved):
    trace = aqi.read_trace(saved("time,size,source,priority\n0,100,a,3\n0.3,40,b,1\n0.35,0,a,2"))
    options = {"slot": "100ms", "sub_packet": 30, "worth": 8, "decay": 0.5, "delay_cost": 0.25, "servers": 2}
    instance = aqi.from_trace(trace, **options, capacity=3, weight="priority", deadline={"b": 0.2})
    columns = [instance.arrival, instance.size, instance.weight, instance.deadline]
    assert [column.tolist() for column in columns] == [[0, 3, 3], [4, 2, 1], [3, 1, 2], [7, 5, 10]]
    assert (instance[0].utility(3), instance[0].delay(2), instance.energy[1](4)) == (14, 0.5, float("inf"))
    assert all(f"--{name.replace('_', '-')}" in " ".join(instance.assumptions) for name in options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sub_packet": 1e-9}, "raise --sub-packet"),
        ({"slot": 1e-30}, "raise --slot"),
        ({"slot": "fast"}, "--slot must be seconds"),
        ({"weight": {"cafe": 2}}, "did you mean 'café'"),
        ({"weight": "priority"}, "unknown column 'priority'"),
        ({"decay": 2}, "--decay must be at most 1"),
        ({"slot": 1e-6, "deadline": 100, "delay_cost": 0}, "nearer deadline"),
    ],
)
def test_a_bad_choice_names_its_option(saved, options, message):
    with pytest.raises(InputError, match=message):
        aqi.from_trace(aqi.read_trace(saved(CLEAN)), **options)


def test_the_defaults_make_a_contended_link_even_with_a_weeks_gap():
    times = [step / 700 + 604_800 * (step >= 1500) for step in range(3000)]
    instance = aqi.from_trace(pd.DataFrame({"time": times, "size": [100, 300, 800] * 1000}))
    best = aqi.certify(instance)
    assert 0.3 < best.schedule.sent.sum() / instance.size.sum() < 0.95
    assert aqi.run(instance, "greedy").value < 0.95 * best.value


FRAGMENTS = st.sampled_from(
    [
        *'\n\n\n,,;\t "#.-:()[]{}\r\0é',
        *["time", "size", "source", "sent", "received", "(ms)", "1", "25", "1e999", "nan", "1700000000", "9" * 30],
        *["2024-01-31", "T10:00:00", "+01:00", "13/02/24", "12:30", "Jan 5 2024", " can0 12A#00", "packet,", "-1"],
    ]
)
SEEDS = [
    CLEAN,
    *(text for text, _ in FORMATS.values()),
    SAME_AS_CLEAN["month first"],
    SAME_AS_CLEAN["changing offsets"],
]
SEEDS += [
    "sent,received\n1,2\n3,\n",
    "time,ue,rate (Mbit/s),snr\n0,1,2.4,5\n0.5,1,-1,99\n1,1,3,7",
    "duration_ms,gain_db\n10,-5\n20,3",
    "sec,nanosec,pict_type\n1,0,I\n1,500,B\n2,0,P",
    '{"intervals": [{"sum": {"start": 0, "end": 1, "bits_per_second": 9000000, "omitted": false}}]}',
    '{"time": "Jun 3, 2022 08:00:00 CEST", "size": 4}\n{"time": "Jun 3, 2022 08:00:01 CEST", "size": 5}',
    '{"packets": [{"pts_time": "0.000000", "size": "4"}]}',
    "[PACKET]\npts_time=0.000000\nsize=4\n[/PACKET]",
    "base hex  timestamps relative\n0.5 1 A1 Rx d 1 C0\n0.25 1 A1 Rx d 1 C0",
    "(000.000000) can0 0A1 [1] C0\n(000.500000) can0 0A1 [1] C0\n(000.250000) can0 0A1 [1] C0",
    "1 0 0 9 2 -1 -1 -1 -1 -1 2 7 1 -1 1 -1 -1 -1\n1 -1 0 9 2 -1 -1 -1 -1 -1 3 7 1 -1 1 -1 -1 -1",
    '{"format": "aqi-instance", "version": 1, "energy": [[1, 4]],'
    ' "packets": [{"arrival": 0, "utility": [5], "delay": [1]}]}',
]


@st.composite
def damaged(draw):
    text = draw(st.sampled_from(SEEDS))
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(text)))
        text = text[:at] + draw(FRAGMENTS) + text[at + draw(st.integers(0, 6)) :]
    return text


@pytest.mark.filterwarnings("ignore:.*Left out")
@settings(max_examples=1500, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.binary(max_size=60) | st.lists(FRAGMENTS, max_size=25).map("".join) | damaged())
def test_any_bytes_give_a_result_or_our_own_error(saved, content):
    path = saved(content)
    readers = (aqi.traces.read_instance, aqi.traces.read_deliveries, aqi.traces.read_signals, aqi.read_channel)
    for read in (*readers, aqi.load):
        try:
            with warnings.catch_warnings(action="error", category=RuntimeWarning):
                assert isinstance(read(path), aqi.Instance | aqi.Channel | pd.DataFrame)
        except InputError as error:
            assert "log.csv" in str(error)
