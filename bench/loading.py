"""The start of a server that has one large zone, on one core and on two."""

import argparse
import statistics
import tempfile
import time
from itertools import islice
from pathlib import Path

import servers
from processes import LOAD_CPU, SERVER_CPU, await_answers, running
from workloads import Workload

PORT = 5301


def seconds(binary: str, workload: Workload, cores: str) -> float:
    probes = list(islice(workload.messages(), 1))
    with tempfile.TemporaryDirectory() as folder:
        command = servers.authoritative("zonecut", binary, Path(folder), PORT, workload.zones)
        began, log = time.monotonic(), Path(folder, "log")
        with running(command, cores, log) as process:
            await_answers(process, PORT, probes, log)
            return time.monotonic() - began


def compare(options: argparse.Namespace, workload: Workload) -> dict[str, dict[str, float]]:
    """`gain` is the median over the rounds of the one time over the other."""
    for file in [Path(options.binary), *workload.zones.values()]:
        file.read_bytes()
    cores = [SERVER_CPU, f"{SERVER_CPU},{LOAD_CPU}"]
    rounds = [
        [seconds(options.binary, workload, it) for it in cores] for _ in range(options.rounds)
    ]
    return {
        "zonecut": {
            "one_core_s": statistics.median(one for one, _ in rounds),
            "two_cores_s": statistics.median(two for _, two in rounds),
            "gain": statistics.median(one / two for one, two in rounds),
        }
    }
