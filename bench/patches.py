"""PATCHes through the HTTP API, beside PowerDNS with its database on the same disk."""

import argparse
import json
import os
import selectors
import socket
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

import servers
import workloads
from changes import SOA_QUERY, Figures
from processes import LOAD_CPU, SERVER_CPU, await_answers, running
from servers import API_OFFSET, SECRET

CLIENTS = 8
SCHEMA = Path("/usr/share/pdns-backend-sqlite3/schema/schema.sqlite3.sql")


def command(name: str, binary: str, work: Path, port: int, file: Path) -> list[str]:
    """Each syncs a change before it replies, which PowerDNS does only when it is told to."""
    if name == "zonecut":
        body = (
            f"api-rate = 1000000\n{servers.api(port)}"
            f'{servers.ZONE.format("test", file)}allow-update = ["token:bench"]\n'
        )
        return servers.zonecut(binary, work, port, body)
    backend = f"launch=lmdb\nlmdb-filename={work}/db\nlmdb-shards=1\nlmdb-sync-mode=sync\n"
    if name == "pdns-sqlite":
        with closing(sqlite3.connect(work / "db")) as database:
            database.executescript(SCHEMA.read_text())
        backend = f"launch=gsqlite3\ngsqlite3-database={work}/db\ngsqlite3-pragma-synchronous=2\n"
    servers.written(
        work / "pdns.conf",
        f"{backend}local-address=127.0.0.1\nlocal-port={port}\nsocket-dir={work}\n"
        f"api=yes\napi-key={SECRET}\nwebserver-port={port + API_OFFSET}\nsecurity-poll-suffix=\n"
        # By default it goes over the whole zone after each change, which only signed zones need.
        "default-api-rectify=no\n",
    )
    for step in [
        ["load-zone", "test", str(file)],
        ["set-meta", "test", "SOA-EDIT-API", "INCREASE"],
    ]:
        subprocess.run(["pdnsutil", f"--config-dir={work}", *step], check=True, capture_output=True)
    return ["pdns_server", f"--config-dir={work}"]


def requests() -> Iterator[bytes]:
    """Each adds one name."""
    for number in range(1 << 31):
        rrset = {"name": f"n{number * 2654435761 % 2**32:x}.test.", "type": "TXT", "ttl": 60}
        body = json.dumps(
            {"rrsets": [rrset | {"changetype": "REPLACE", "records": [{"content": '"text"'}]}]}
        )
        yield (
            f"PATCH /api/v1/servers/localhost/zones/test. HTTP/1.1\r\nHost: localhost\r\n"
            f"X-API-Key: {SECRET}\r\nConnection: close\r\nContent-Length: {len(body)}\r\n\r\n{body}"
        ).encode()


def rate(port: int, stream: Iterator[bytes], clients: int, seconds: float) -> float:
    """Accepted PATCHes a second. PowerDNS takes one on each connection, so all get only one."""
    start, done = time.monotonic(), 0
    with selectors.DefaultSelector() as waiting:
        while (is_open := time.monotonic() - start < seconds) or waiting.get_map():
            while is_open and len(waiting.get_map()) < clients:
                client = socket.create_connection(("127.0.0.1", port + API_OFFSET))
                client.sendall(next(stream))
                waiting.register(client, selectors.EVENT_READ, client)
            for key, _ in waiting.select(60) or sys.exit("a PATCH got no reply"):
                waiting.unregister(key.data)
                with key.data, key.data.makefile("rb") as reply:
                    done += reply.read()[9:12] == b"204"
    return done / (time.monotonic() - start) or sys.exit("no PATCH was accepted")


def compare(options: argparse.Namespace) -> dict[str, Figures]:
    names = (options.servers or "zonecut,pdns-sqlite,pdns-lmdb").split(",")
    results: dict[str, Figures] = {name: {} for name in names}
    os.sched_setaffinity(0, {int(LOAD_CPU)})
    for label, size in [("small", 1000), ("large", options.size)]:
        file, stream = workloads.prepare("registry", size).zones["test"], requests()
        with ExitStack() as stack:
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            for port, name in enumerate(names, 5301):
                work = scratch / name
                work.mkdir()
                line = command(name, options.binary, work, port, file)
                process = stack.enter_context(running(line, SERVER_CPU, work / "log"))
                await_answers(process, port, [SOA_QUERY], work / "log")
            os.sync()
            rounds: dict[tuple[str, int], list[float]] = {}
            for _ in range(options.rounds):
                for port, name in enumerate(names, 5301):
                    for clients in (1, CLIENTS):
                        figure = rate(port, stream, clients, options.seconds)
                        rounds.setdefault((name, clients), []).append(figure)
        for name, row in results.items():
            row[f"{label}_us"] = 1e6 / statistics.median(rounds[name, 1])
            row[f"{label}_per_s"] = statistics.median(rounds[name, CLIENTS])
    return {
        n: row | {"large/small": row["large_us"] / row["small_us"]} for n, row in results.items()
    }
