"""Starts zonecut and its peers in a scratch folder, and stops them again."""

import os
import signal
import subprocess
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

import dns.exception
import dns.message
import dns.query

ROOT = Path(__file__).resolve().parents[2]
ZONECUT = os.environ.get("ZONECUT", str(ROOT / "target/release/zonecut"))
APEX = "$TTL 300\n@ SOA ns.example.net. h.example.net. 1 3600 600 86400 300\n@ NS ns.example.net.\n"


def eventually(holds: Callable[[], object], seconds: float = 20) -> None:
    deadline = time.monotonic() + seconds
    while True:
        # NSD replaces its processes after each transfer, which cuts their connections.
        with suppress(ConnectionResetError, EOFError):
            if holds():
                return
        assert time.monotonic() < deadline, "it did not happen"
        time.sleep(0.02)


def ask(
    address: str, name: str, rtype: str, *, do: bool = False, port: int = 53
) -> dns.message.Message:
    query = dns.message.make_query(name, rtype, want_dnssec=do, use_edns=0, flags=0)
    return dns.query.tcp(query, address, port=port, timeout=5, one_rr_per_rrset=True)


def answers(address: str, port: int = 53) -> bool:
    with suppress(OSError, EOFError, dns.exception.DNSException):
        return bool(ask(address, "probe.invalid.", "A", port=port))
    return False


class Lab:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._processes: list[subprocess.Popen[bytes]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._processes:
            self.kill(process)
        for log in self.folder.glob("*.log"):
            print(f"--- {log.name}\n{log.read_text(errors='replace')[-3000:]}")

    def write(self, name: str, text: str) -> Path:
        path = self.folder / name
        path.write_text(text)
        return path

    def run(self, *command: str | Path, stdin: str = "", check: bool = True) -> str:
        """Runs a tool, and returns all that it printed."""
        done = subprocess.run(
            command,
            cwd=self.folder,
            input=stdin,
            text=True,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            timeout=60,
            check=False,
        )
        assert not (check and done.returncode), f"{command}: {done.stdout}"
        return done.stdout

    def spawn(self, name: str, command: list[str]) -> subprocess.Popen[bytes]:
        with (self.folder / f"{name}.log").open("ab") as log:
            process = subprocess.Popen(
                command, cwd=self.folder, stdout=log, stderr=log, start_new_session=True
            )
        self._processes.append(process)
        return process

    def start(
        self, name: str, command: list[str], address: str, port: int = 53
    ) -> subprocess.Popen[bytes]:
        process = self.spawn(name, command)
        eventually(lambda: process.poll() is not None or answers(address, port))
        assert process.poll() is None, f"{name} did not start"
        return process

    @staticmethod
    def kill(process: subprocess.Popen[bytes]) -> None:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def zonecut(self, address: str, body: str, name: str = "zonecut") -> subprocess.Popen[bytes]:
        """`body` goes on from the `[server]` table."""
        config = self.write(f"{name}.toml", f'[server]\nlisten = ["{address}:53"]\n{body}')
        return self.start(name, [ZONECUT, "serve", "--config", str(config)], address)

    def knot(self, address: str, body: str, prefix: Sequence[str] = ()) -> subprocess.Popen[bytes]:
        config = self.write(
            "knot.conf",
            f"server:\n  listen: {address}@53\n  rundir: {self.folder}\n"
            "  udp-workers: 1\n  tcp-workers: 1\n  background-workers: 1\n"
            f"database:\n  storage: {self.folder}\n"
            "log:\n  - target: stderr\n    any: info\n"
            f"{body}",
        )
        return self.start("knot", [*prefix, "knotd", "-c", str(config)], address)

    def bind(self, address: str, options: str, body: str) -> subprocess.Popen[bytes]:
        # BIND listens only on addresses that an interface has.
        self.run("ip", "address", "replace", f"{address}/8", "dev", "lo")
        config = self.write(
            "named.conf",
            f'options {{ directory "{self.folder}"; pid-file none; session-keyfile none;\n'
            f"listen-on {{ {address}; }}; listen-on-v6 {{ none; }}; notify-source {address};\n"
            "recursion no; dnssec-validation no; notify explicit; notify-delay 0;\n"
            f"max-ixfr-ratio unlimited; {options} }};\ncontrols {{ }};\n{body}",
        )
        return self.start("bind", ["named", "-g", "-n", "1", "-c", str(config)], address)

    def nsd(self, address: str, body: str) -> subprocess.Popen[bytes]:
        config = self.write(
            "nsd.conf",
            f'server:\n ip-address: {address}\n username: ""\n database: ""\n pidfile: ""\n'
            f' zonesdir: "{self.folder}"\n xfrdir: "{self.folder}"\n zonelistfile: "zone.list"\n'
            ' xfrdfile: ""\n xfrd-reload-timeout: 0\n'
            f"remote-control:\n control-enable: no\n{body}",
        )
        return self.start("nsd", ["nsd", "-d", "-c", str(config)], address)

    def log(self, name: str) -> str:
        return (self.folder / f"{name}.log").read_text(errors="replace")

    def await_log(self, name: str, text: str, times: int = 1) -> None:
        """A server may answer before the line about it has been written."""
        eventually(lambda: self.log(name).count(text) >= times)
        assert times == 1 or self.log(name).count(text) == times
