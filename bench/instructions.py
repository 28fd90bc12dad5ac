"""The instructions that a UDP worker runs for each kind of query, as callgrind counts them.

They hardly change from run to run, so a slow-down shows on a machine that is too noisy to time.
"""

import random
import signal
import socket
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import servers
import workloads
from processes import SERVER_CPU, await_answers, running
from querying import Figures
from workloads import MX, A, word

PORT, BATCH, BATCHES = 5301, 64, 100
RECORDS = """@ MX 10 ns1
www A 192.0.2.80
alias CNAME www
*.apps A 192.0.2.81
old DNAME apps
$GENERATE 1-1000 d$ NS ns1.d$
$GENERATE 1-1000 d$ NS ns2.example.
$GENERATE 1-1000 ns1.d$ A 192.0.2.1
"""
KINDS = {
    "answer": ("www.test", A),
    "mx": ("test", MX),
    "cname": ("alias.test", A),
    "wildcard": ("{}.apps.test", A),
    "dname": ("{}.old.test", A),
    "referral": ("{}.d7.test", A),
    "nodata": ("www.test", MX),
    "nxdomain": ("{}.test", A),
}


def count(command: list[str], work: Path, query: Callable[[], bytes]) -> float:
    tool = [
        "valgrind",
        "--tool=callgrind",
        "--separate-threads=yes",
        f"--callgrind-out-file={work}/out",
    ]
    with (
        running([*tool, *command], SERVER_CPU, work / "log") as server,
        socket.socket(type=socket.SOCK_DGRAM) as client,
    ):
        await_answers(server, PORT, [query()], work / "log")
        # A worker inherits the counts of a loader whose thread has ended.
        subprocess.run(["vgdb", f"--pid={server.pid}", "zero"], check=True, capture_output=True)
        client.connect(("127.0.0.1", PORT))
        client.settimeout(30)
        for _ in range(BATCHES):
            # So that every batch is full.
            server.send_signal(signal.SIGSTOP)
            for _ in range(BATCH):
                client.send(query())
            server.send_signal(signal.SIGCONT)
            for _ in range(BATCH):
                client.recv(4096)
        server.terminate()
        server.wait()
    threads = (path.read_text() for path in work.glob("out-*"))
    worker = next(text for text in threads if "recvmmsg" in text)
    return int(worker.split("totals:")[1]) / (BATCH * BATCHES)


def views(number: int, zone: Path) -> str:
    """The client has the last. The others' zones are small, so that they load quickly."""
    small = zone.with_name("small")
    small.write_text(workloads.apex("test"))
    others = [(f"10.{at}.0.0/16", small) for at in range(1, number)]
    return "".join(
        f'[[view]]\nname = "v{at}"\nclients = ["{network}"]\n'
        + servers.ZONE.format("test", file)
        + f'view = "v{at}"\n'
        for at, (network, file) in enumerate([*others, ("127.0.0.0/8", zone)][:number])
    )


def measure(binary: str, *options: str, view_count: int = 0) -> Figures:
    """With options for `zonecut sign`, the zone is signed."""
    with tempfile.TemporaryDirectory() as folder:
        work, rng, zone = Path(folder), random.Random(1), Path(folder, "zone")
        zone.write_text(workloads.apex("test") + RECORDS)
        if options:
            zone.write_bytes(
                subprocess.check_output(
                    [binary, "sign", zone, "-o", "-", *options], stderr=subprocess.DEVNULL
                )
            )
        zones = servers.ZONE.format("test", zone) + views(view_count, zone)
        command = servers.zonecut(binary, work, PORT, "landlock = false\n" + zones)

        def maker(name: str, rtype: int) -> Callable[[], bytes]:
            return lambda: workloads.encode(rng, (name.format(word(rng)), rtype), False)[2:]

        return {kind: count(command, work, maker(*question)) for kind, question in KINDS.items()}


def compare(binary: str) -> dict[str, Figures]:
    return {"unsigned": measure(binary), "nsec3": measure(binary, "--nsec3")}


def compare_views(binary: str) -> dict[str, Figures]:
    return {f"{number} views": measure(binary, view_count=number) for number in (2, 100)}
