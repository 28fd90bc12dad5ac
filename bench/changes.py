"""Durable updates and zone transfers, beside BIND and Knot."""

import socket
import statistics
import struct
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import servers
from processes import LOAD_CPU, SERVER_CPU, await_answers, running
from workloads import Workload, wire_name

PRIMARY_PORT, SECONDARY_PORT = 5301, 5302
WINDOW = 64
QUESTION = wire_name("test") + struct.pack("!HH", 6, 1)
SOA_QUERY = struct.pack("!6H", 1, 0, 1, 0, 0, 0) + QUESTION
AXFR_QUERY = SOA_QUERY[:-4] + struct.pack("!HH", 252, 1)
Figures = dict[str, float]


def updates() -> Iterator[bytes]:
    """Each adds one delegation."""
    target = wire_name("ns.provider.example")
    for number in range(1 << 31):
        record = wire_name(f"n{number * 2654435761 % 2**32:x}.test")
        record += struct.pack("!HHIH", 2, 1, 3600, len(target)) + target
        yield struct.pack("!6H", number & 0xFFFF, 5 << 11, 1, 0, 1, 0) + QUESTION + record


def update_rate(stream: Iterator[bytes], window: int, seconds: float) -> float:
    """Acknowledged updates a second, with `window` of them under way."""
    with socket.socket(type=socket.SOCK_DGRAM) as client:
        client.settimeout(30)
        client.connect(("127.0.0.1", PRIMARY_PORT))
        start, waiting, done = time.monotonic(), 0, 0
        while (is_open := time.monotonic() - start < seconds) or waiting:
            while is_open and waiting < window:
                client.send(next(stream))
                waiting += 1
            if client.recv(512)[3] & 15:
                raise SystemExit("an update was not accepted")
            waiting, done = waiting - 1, done + 1
        return done / (time.monotonic() - start)


def transfer_time() -> float:
    """Seconds to read the zone. Only the SOA's own octets are sought, to keep the reader light."""
    start, timers, seen = time.monotonic(), struct.pack("!4I", 7200, 900, 1209600, 3600), 0
    with socket.create_connection(("127.0.0.1", PRIMARY_PORT), 60) as client:
        client.sendall(struct.pack("!H", len(AXFR_QUERY)) + AXFR_QUERY)
        with client.makefile("rb", 1 << 20) as stream:
            while seen < 2:
                message = stream.read(int.from_bytes(stream.read(2), "big"))
                if len(message) < 12 or message[3] & 15:
                    raise SystemExit("the transfer failed")
                seen += message.count(timers)
    return time.monotonic() - start


@contextmanager
def started(name: str, binary: str, port: int, file: Path | None, cpu: str) -> Iterator[float]:
    """Runs a primary, or without a file its secondary. Yields the seconds until it answered."""
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder, name)
        work.mkdir()
        command = servers.changing(name, binary, work, port, file, PRIMARY_PORT)
        began = time.monotonic()
        with running(command, cpu, work / "log") as process:
            await_answers(process, port, [SOA_QUERY], work / "log")
            yield time.monotonic() - began


def measure_updates(
    name: str, binary: str, sizes: tuple[Workload, Workload], rounds: int, seconds: float
) -> Figures:
    figures = {}
    for label, workload in zip(("small", "large"), sizes, strict=True):
        with started(name, binary, PRIMARY_PORT, workload.zones["test"], SERVER_CPU):
            stream = updates()
            alone = statistics.median(update_rate(stream, 1, seconds / 4) for _ in range(rounds))
            figures[f"{label}_us"] = 1e6 / alone
            figures[f"{label}_per_s"] = statistics.median(
                update_rate(stream, WINDOW, seconds) for _ in range(rounds)
            )
    return figures | {"large/small": figures["large_us"] / figures["small_us"]}


def measure_transfers(name: str, binary: str, workload: Workload, rounds: int) -> Figures:
    """Every secondary fetches from the same primary, which has the other core."""
    file = workload.zones["test"]
    with started(name, binary, PRIMARY_PORT, file, SERVER_CPU):
        out = statistics.median(transfer_time() for _ in range(rounds))
    times = []
    with started("zonecut", binary, PRIMARY_PORT, file, LOAD_CPU):
        for _ in range(rounds):
            subprocess.run(["sync"], check=True)
            with started(name, binary, SECONDARY_PORT, None, SERVER_CPU) as seconds:
                times.append(seconds)
    return {"axfr_out_s": out, "axfr_in_s": statistics.median(times)}
