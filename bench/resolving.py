"""The servers that resolvers ask, and the race through a signed tree from an empty cache."""

import os
import socket
import statistics
import struct
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import servers
from processes import LOAD_CPU, SERVER_CPU, Contender, await_answers, running
from workloads import LEAF_ADDRESS, ROOT_ADDRESS, TLD_ADDRESS, Workload

PORT = 5301
OUTSTANDING = 64
ROOT_SOA = struct.pack("!6H", 1, 0x0100, 1, 0, 0, 0) + b"\0\0\x06\0\x01"
AD = 0x20


@contextmanager
def authorities(workload: Workload, scratch: Path) -> Iterator[None]:
    """One NSD for each level of the tree, on the load generator's core."""
    leaves = workload.zones
    levels = {ROOT_ADDRESS: {".": leaves.pop("root")}}
    if leaves:
        levels |= {TLD_ADDRESS: {"test": leaves.pop("test")}, LEAF_ADDRESS: leaves}
    with ExitStack() as stack:
        for address, zones in levels.items():
            work = scratch / address
            work.mkdir()
            command = servers.nsd(work, 53, zones, address)
            process = stack.enter_context(running(command, LOAD_CPU, work / "log"))
            labels = [label for label in max(zones).split(".") if label]
            name = b"".join(bytes([len(label)]) + label.encode() for label in labels)
            await_answers(
                process, 53, [ROOT_SOA[:12] + name + ROOT_SOA[12:]], work / "log", address
            )
        yield


def ask_once(messages: list[bytes]) -> Counter[int]:
    """Asks each question, and counts the replies by their AD bit and response code."""
    outcomes: Counter[int] = Counter()
    with socket.socket(type=socket.SOCK_DGRAM) as client:
        client.settimeout(15)
        client.connect(("127.0.0.1", PORT))
        for index in range(len(messages) + OUTSTANDING):
            if index >= OUTSTANDING:
                outcomes[client.recv(4096)[3] & (AD | 15)] += 1
            if index < len(messages):
                client.send(messages[index])
    return outcomes


def race(name: str, binary: str, workload: Workload, messages: list[bytes]) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        command = servers.recursive(name, binary, work, PORT, workload.folder / "anchor")
        with running(command, SERVER_CPU, work / "log") as process:
            await_answers(process, PORT, [ROOT_SOA], work / "log")
            contender = Contender(name, PORT, process.pid)
            (user, system), began = contender.cpu_seconds(), time.monotonic()
            outcomes = ask_once(messages)
            seconds = time.monotonic() - began
            user_after, system_after = contender.cpu_seconds()
            count = len(messages)
            # Half of the zones are signed, and a quarter of the names are missing.
            if outcomes != {
                0: count * 3 // 8,
                AD: count * 3 // 8,
                3: count // 8,
                AD | 3: count // 8,
            }:
                sys.exit(f"{name} gave wrong answers: {outcomes}")
            return {
                "qps": count / seconds,
                "user_us": (user_after - user) / count * 1e6,
                "cpu_us": (user_after - user + system_after - system) / count * 1e6,
                "MiB": contender.mebibytes(),
            }


def compare_cold(
    names: list[str], binary: str, workload: Workload, rounds: int
) -> dict[str, dict[str, float]]:
    os.sched_setaffinity(0, {int(LOAD_CPU)})
    messages = [m[:3] + bytes([AD]) + m[4:] for m in workload.messages()]
    with tempfile.TemporaryDirectory() as scratch, authorities(workload, Path(scratch)):
        runs = [{n: race(n, binary, workload, messages) for n in names} for _ in range(rounds)]
    return {n: {f: statistics.median(run[n][f] for run in runs) for f in runs[0][n]} for n in names}
