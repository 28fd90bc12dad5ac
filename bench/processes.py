"""Starting a server on a core of its own, and waiting until it answers."""

import os
import signal
import socket
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

SERVER_CPU, LOAD_CPU = (str(cpu) for cpu in sorted(os.sched_getaffinity(0))[:2])
START_LIMIT_S = 300


@contextmanager
def running(command: list[str], cpu: str, log: Path) -> Iterator[subprocess.Popen[bytes]]:
    with log.open("wb") as out:
        process = subprocess.Popen(
            ["taskset", "-c", cpu, *command], stdout=out, stderr=out, start_new_session=True
        )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def await_answers(
    process: subprocess.Popen[bytes],
    port: int,
    messages: list[bytes],
    log: Path,
    address: str = "127.0.0.1",
) -> None:
    """Return once every message has had a NOERROR or NXDOMAIN reply."""
    deadline = time.monotonic() + START_LIMIT_S
    with socket.socket(type=socket.SOCK_DGRAM) as client:
        client.settimeout(0.02)
        client.connect((address, port))
        for message in messages:
            while True:
                with suppress(OSError):
                    client.send(message)
                    while (reply := client.recv(4096))[:2] != message[:2]:
                        pass
                    if reply[3] & 15 in (0, 3):
                        break
                if process.poll() is not None or time.monotonic() > deadline:
                    sys.exit(f"{log.read_text()[-2000:]}\n{log.parent.name} did not come up")
                time.sleep(0.005)


@dataclass
class Contender:
    name: str
    port: int
    pid: int
    start_s: float = 0.0
    rounds: list[dict[str, float]] = field(default_factory=list)

    def median(self, figure: str) -> float:
        return statistics.median(row[figure] for row in self.rounds)

    def processes(self) -> Iterator[tuple[Path, list[str]]]:
        for stat in Path("/proc").glob("[0-9]*/stat"):
            with suppress(OSError):
                fields = stat.read_text().rpartition(")")[2].split()
                if int(fields[2]) == self.pid:
                    yield stat.parent, fields

    def cpu_seconds(self) -> tuple[float, float]:
        rows = [fields for _, fields in self.processes()]
        tick = os.sysconf("SC_CLK_TCK")
        return sum(int(row[11]) for row in rows) / tick, sum(int(row[12]) for row in rows) / tick

    def send(self, number: signal.Signals) -> None:
        os.kill(self.pid, number)

    def await_rest(self) -> None:
        """Returns once it has used no processor for half a second."""
        before, deadline = None, time.monotonic() + START_LIMIT_S
        while before != (before := self.cpu_seconds()) and time.monotonic() < deadline:
            time.sleep(0.5)

    def watch_memory(self, sizes: list[float], done: threading.Event) -> None:
        """From the server's core, so that the load generator is not held up."""
        os.sched_setaffinity(0, {int(SERVER_CPU)})
        while not done.wait(0.2):
            with suppress(OSError):
                sizes.append(self.mebibytes())
        with suppress(OSError):
            peak = Path(f"/proc/{self.pid}/status").read_text().split("VmHWM:")[1].split()[0]
            sizes.append(int(peak) / 1024)

    def mebibytes(self) -> float:
        lines = (
            line
            for folder, _ in self.processes()
            for line in (folder / "smaps_rollup").read_text().splitlines()
        )
        return sum(int(line.split()[1]) for line in lines if line.startswith("Pss:")) / 1024
