"""How soon long calls answer Ctrl-C: the slowest of several tries, each at another moment of the call."""

import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from scaling import write_trace

MOMENTS = (0.3, 1.5, 4)
SCRIPT = """
import signal, sys, aqi
signal.signal(signal.SIGINT, signal.default_int_handler)
aqi.compare(aqi.workloads.synthetic("video", slots=300))
small = aqi.workloads.synthetic("video", load=2, slots=400)
columns = dict(arrival=range(90_000), utility=aqi.curves.geometric(1e6, 0.99), deadline=900_000, energy=[0])
layered = aqi.Instance.from_columns(size=40, delay=aqi.curves.linear(1), **columns)
separable = aqi.Instance.from_columns(size=40, delay=aqi.curves.linear(0), **columns)
block = aqi.Instance([aqi.Packet(0, 100_000, [3e5], [0, 1, 2], layers=[100_000])], aqi.curves.linear(1))
try:
    print(flush=True)
    while True:
        {call}
except KeyboardInterrupt:
    print(flush=True)
"""
CALLS = (
    "aqi.run(layered, 'priced')",
    "aqi.run(block, 'priced')",
    "aqi.run(layered, 'greedy')",
    "aqi.run(separable, 'matching')",
    "aqi.upper_bound(layered)",
    "aqi.compare(layered)",
    "aqi.optimum(separable, None)",
    "aqi.optimum(small, None)",
    "aqi.worst_case('priced')",
    "aqi.traces.read_instance(sys.argv[1])",
)


def seconds_to_answer(call: str, moment: float, trace: Path) -> float:
    with subprocess.Popen([sys.executable, "-c", SCRIPT.format(call=call), trace], stdout=subprocess.PIPE) as child:
        child.stdout.readline()
        time.sleep(moment)
        child.send_signal(signal.SIGINT)
        began = time.perf_counter()
        if not child.stdout.readline():
            raise SystemExit(f"{call} failed")
        child.kill()
        return time.perf_counter() - began


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        write_trace(path := Path(folder) / "trace.csv", 3_000_000)
        print("\n| Call | Answers Ctrl-C within |\n|---|---|")
        for each in CALLS:
            print(f"| `{each}` | {max(seconds_to_answer(each, at, path) for at in MOMENTS):.2f} s |", flush=True)
