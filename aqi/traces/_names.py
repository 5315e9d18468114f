"""The known names of columns.

A name is known for a role only if, once case, separators and units are folded away, all of its words belong to that
role's vocabulary. A name that has one of the role's main words and others left over is only a candidate.
"""

import re
from typing import NamedTuple

from aqi.traces._units import SECONDS_IN, size_unit, split_brackets, split_rate_unit, words

NUMBER = r"[-+\N{MINUS SIGN}]?(?:\d[\d.,' \xa0\u202f]*|[.,]\d+)(?:[eE][-+]?\d+)?"
DATE = r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}(?:$|[T ,_])"
CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s?[AaPp][Mm])?"
COMPACT_DAY = r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)"
NAMED_MONTH = r"(?i:.{0,12}(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[ ,./-].{0,20}\d{4}\b)"


def _set(*texts: str) -> frozenset[str]:
    """Make a set of the words in some texts."""
    return frozenset(" ".join(texts).split())


class Vocabulary(NamedTuple):
    """The main words of a role, of which a name needs one, and the qualifiers that do not change their meaning."""

    heads: frozenset[str]
    qualifiers: frozenset[str]

    def knows(self, parts: list[str]) -> bool:
        """Tell whether these words make a whole known name."""
        has_leftovers = any(part not in self.heads and part not in self.qualifiers for part in _without_numbers(parts))
        return self.is_mentioned(parts) and not has_leftovers

    def is_mentioned(self, parts: list[str]) -> bool:
        """Tell whether any of these words is a main word."""
        return not self.heads.isdisjoint(parts)

    def separate(self, parts: list[str]) -> list[str]:
        """Split each word that is two known words run together, such as 'pktsize'."""
        known = self.heads | self.qualifiers
        separated = []
        for part in parts:
            cuts = [cut for cut in range(2, len(part) - 1) if part[:cut] in known and part[cut:] in known]
            if cuts and part not in known:
                separated += [part[: cuts[0]], part[cuts[0] :]]
            else:
                separated.append(part)
        return separated


# What a row stands for, and where its fields were taken from.
_ITEMS = """packet pkt frame message msg event record sample request req job task update data payload block chunk
    segment image video audio file object datagram pdu sdu burst item entry log trace measurement reading uplink
    downlink ul dl can ip ipv4 ipv6 udp tcp eth ethernet wlan mac phy http mqtt app application net network field
    fields ws col layers meta metadata info value raw of in the actual real exact obj blob tile mpdu psdu msdu rtp quic
    l2 l3 l4 pdcp rlc pcap val nalu kafka"""
# What made or took a record.
_EQUIPMENT = """camera cam imu lidar radar vehicle car robot drone uav phone ue gnb enb bs ap station gateway gw cloud
    edge server broker worker bus radio wifi lora ble lte nr 4g 5g local remote"""
_SENDING = "generated generation gen created creation create pub published publish sent send sending tx"
_RECEIVING = "delivered delivery received receive receiving reception recv rcv rcvd rx sub"
_SENDERS = "source src sender sensor device mote node flow stream topic client host user channel can"
_CLOCKS = """at on t utc gmt unix posix iso iso8601 since from start boot abs absolute rel relative elapsed
    wall clock system sys steady mono monotonic sim simulation simulated virtual gps ros rtc hw hardware kernel os pc
    receiver header point index idx current now day week and str string formatted float double offset cum
    cumulative running global master ref reference corrected synced original orig"""
_EVENTS = """arrive arrived arriving capture captured acquisition acq recorded recording logged logging measured
    sampled sampling observed observation detection detected submit submitted submission release released issue issued
    begin started end stop finish completion departure enqueue enqueued queued ingest ingestion insert inserted
    transmit transmitted emit emitted origin occurred occurrence report reported access trigger launch invocation call
    query order trade transaction pickup scan seen first test experiment session connection slot step tick pts dts
    presentation decode playback media obs emission born birth scheduled"""
_TIME_WORDS = "time times timestamp timestamps datetime date ts epoch arrival stamp"
_UNITS_OF_TIME = " ".join(SECONDS_IN)

TIME = Vocabulary(
    _set(_TIME_WORDS), _set(_ITEMS, _EQUIPMENT, _SENDING, _RECEIVING, _SENDERS, _CLOCKS, _EVENTS, _UNITS_OF_TIME)
)
_MOMENT = _set(
    _TIME_WORDS, _ITEMS, _EQUIPMENT, _SENDERS, _CLOCKS, _UNITS_OF_TIME, "first last end slot step publisher subscriber"
) - {"offset", "index", "idx"}
GENERATED = Vocabulary(_set(_SENDING), _MOMENT)
DELIVERED = Vocabulary(_set(_RECEIVING), _MOMENT | _set("destination dest dst sink monitor"))
DELAY = Vocabulary(_set("delay latency owd"), _set(_ITEMS, _RECEIVING, _UNITS_OF_TIME, "one way e2e end to total time"))
DURATION = Vocabulary(_set("duration dur"), _set(_UNITS_OF_TIME, "time step segment period interval in"))
SIZE = Vocabulary(
    _set("size sizes length len bytes bits octets"),
    _set(
        _ITEMS,
        _SENDING,
        _RECEIVING,
        """total content body response resp reply transfer transferred transmitted wire on cap captured orig original
        encoded compressed coded num number n no nr byte bit layer tb transport nal slice io read write written out
        up down upload download flow input output prompt context token tokens work doc document page picture jpeg
        incl included serialized serialised tot dlc""",
    ),
)
SOURCE = Vocabulary(
    _set(_SENDERS),
    _set(
        _ITEMS,
        _EQUIPMENT,
        _SENDING,
        """id ids name address addr no nr num number index idx label key uuid eui identifier end iot origin compute
        mobile traffic ros arbitration input publisher unix""",
    ),
)
RATE = Vocabulary(
    _set("rate bitrate datarate throughput bandwidth bw capacity goodput speed tput thrpt thpt"),
    _set(
        _SENDING,
        _RECEIVING,
        "user client node ue",
        """up down ul dl uplink downlink upload download upstream downstream link channel net network data bit phy
        mac ip tcp udp app wifi wlan lte nr 4g 5g cell cellular avg average mean measured observed estimated est
        available avail achieved achievable actual effective current instant instantaneous total sum bottleneck
        transfer transmit transmission in out value thr traffic iperf pdcp rlc satellite starlink shannon smoothed""",
    ),
)
_RADIO = _set(
    _RECEIVING,
    "user client node device last val",
    """db dbm lin linear w mw ul dl uplink downlink link channel path radio rf wifi wlan lte nr 4g 5g ss csi serving
    cell pcell primary avg average mean measured est estimated effective wideband pusch pdsch level strength value
    signal in ue lora ble gateway beacon instantaneous instant raw filtered smoothed fading radiotap antsignal""",
)
# The best kind comes first, since the ratio to the noise is what sets the energy.
GAINS = [Vocabulary(_set(heads), _RADIO) for heads in ("snr sinr", "gain", "rsrp", "rssi rss power signal dbm")]

COUNTERS = _set("step tick reading sample index seq sequence frame count counter")
GAPS = _set("delta gap gaps iat inter interarrival interval diff dt previous")
# With these words, a time is a length of time, or is not the moment of the row.
_NOT_MOMENTS = _set(
    """delay delta duration inter latency live processing response run rtt service trip wait waiting zone deadline
    previous cpu exec execution compute inference jitter timeout expiry expires expiration due"""
)
_AMOUNTS = SIZE.heads | RATE.heads | _set("count packets pkts queue window buffer power rssi snr errors")
# These name a time alone, or with a unit.
_SHORT_TIMES = _set("t s sec secs seconds ms slot release submit generated delivered")
_IDENTITIES = Vocabulary(
    _set(
        _SENDERS,
        """id ue imsi imei rnti phone vehicle car camera cam station sta robot drone uav agent tag publisher link
        interface iface direction dir dl ul operator provider network path peer ip mac port modem sim name""",
    ),
    SOURCE.qualifiers - _set("packet pkt frame message msg event record sample request req job task update block"),
)
# These words name a sender, but also a quantity, as in the direction of the wind or the value of a sensor.
_ALSO_QUANTITIES = Vocabulary(_set("sensor flow channel direction dir dl ul"), _set("value val raw data"))
_RUNS = Vocabulary(_set("run trial trace seed experiment scenario session"), SOURCE.qualifiers)


def name_words(name: str, is_nested: bool = False) -> list[str]:
    """Return the words of a name, without its brackets and without any prefix that only says where a field lies."""
    stem = re.sub(r"^[A-Za-z]\.(?=\w{3})", "", split_brackets(name)[0])
    if is_nested:
        outer, _, inner = stem.rpartition(".")
        is_neutral = (_NOT_MOMENTS | _AMOUNTS | GENERATED.heads | DELIVERED.heads).isdisjoint(words(outer))
        if is_neutral and words(inner) not in (["id"], ["name"]) and inner.lower() not in SECONDS_IN:
            stem = inner
    return words(stem)


def without_size_units(parts: list[str]) -> list[str]:
    """Drop the units of size, such as 'kb', that are not themselves names for a size."""
    return [part for part in parts if part in SIZE.heads or not (size_unit(part) or part in ("k", "ki", "mi"))]


def is_value(cell: str) -> bool:
    """Tell whether a cell is a number, a date or a time of day, and so not a name."""
    return bool(re.fullmatch(f"{NUMBER}|{CLOCK}", cell) or re.match(f"{DATE}|{NAMED_MONTH}", cell))


def is_short_time(parts: list[str]) -> bool:
    """Tell whether these words are a short name for a time, such as 't', 't_ms' or 'generated_at'."""
    if parts == ["tv", "sec"]:
        return True
    if len(parts) not in (1, 2) or parts[0] not in _SHORT_TIMES:
        return False
    return parts[-1] in _SHORT_TIMES or parts[-1] in ("us", "ns", "at")


def mentions_time(name: str) -> bool:
    """Tell whether a name might be that of the time of a row, whether or not all its words are known."""
    parts = words(split_brackets(name)[0])
    return (is_short_time(parts) or TIME.is_mentioned(parts)) and _NOT_MOMENTS.isdisjoint(parts)


def names_another_quantity(name: str) -> bool:
    """Tell whether a name or its unit says that the column holds something other than moments."""
    return bool(split_rate_unit(name)[1]) or not (_NOT_MOMENTS | _AMOUNTS).isdisjoint(words(name))


def names_a_sender(name: str) -> bool:
    """Tell whether a name is that of a column that says whose row it is, such as 'imsi' or 'vehicle_id'."""
    return _IDENTITIES.knows(_IDENTITIES.separate(name_words(name)))


def may_name_a_quantity(name: str) -> bool:
    """Tell whether a name for a sender, such as 'sensor' or 'direction', could also be that of a measurement."""
    return _ALSO_QUANTITIES.knows(name_words(name))


def names_an_identifier(name: str) -> bool:
    """Tell whether a name such as 'cellId' is that of an identifier, other than one of the row itself."""
    parts = words(name)
    return parts[-1:] == ["id"] and _set(_ITEMS, "harq process seq").isdisjoint(parts)


def names_a_run(name: str) -> bool:
    """Tell whether a name is that of a column that tells the runs of an experiment apart."""
    return _RUNS.knows(_RUNS.separate(name_words(name)))


def _without_numbers(parts: list[str]) -> list[str]:
    """Drop plain numbers, and the count in a unit such as '10ms'."""
    return [part for part in parts if re.sub(r"^\d+", "", part) not in ("", *SECONDS_IN) or part in SECONDS_IN]
