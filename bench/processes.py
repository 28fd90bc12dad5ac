"""Starting a server on a core of its own, and waiting until it answers."""

import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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
    process: subprocess.Popen[bytes], port: int, messages: list[bytes], log: Path
) -> None:
    """Return once every message has had a NOERROR or NXDOMAIN reply."""
    deadline = time.monotonic() + START_LIMIT_S
    with socket.socket(type=socket.SOCK_DGRAM) as client:
        client.settimeout(0.02)
        client.connect(("127.0.0.1", port))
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
