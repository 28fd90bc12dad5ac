"""Servers side by side, which take turns at being asked."""

import argparse
import json
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path

import resolving
import servers
from processes import LOAD_CPU, SERVER_CPU, Contender, await_answers, running
from workloads import CACHE, Workload

Figures = dict[str, float]

LIBRARIES = dict.fromkeys(["stream", "https", "handshakes"], ["-lssl"]) | {
    "quic": ["-lngtcp2", "-lngtcp2_crypto_gnutls", "-lgnutls"],
    "popular": ["-lm"],
}


def generator(name: str) -> str:
    """Builds one of the programs in `load`."""
    source, program = Path(__file__).with_name("load") / f"{name}.c", CACHE / f"{name}-load"
    libraries = LIBRARIES.get(name, [])
    subprocess.run(["cc", "-O2", "-o", program, source, *libraries], check=True)
    return str(program)


def measure(contender: Contender, command: list[str]) -> Figures:
    user, system = contender.cpu_seconds()
    result = json.loads(subprocess.check_output(["taskset", "-c", LOAD_CPU, *command]))
    user_after, system_after = contender.cpu_seconds()
    good = result["noerror"] + result["nxdomain"] - result["truncated"]
    if good < 0.999 * result["answered"] or not good:
        sys.exit(f"{contender.name} gave errors or truncated replies: {result}")
    return {
        "qps": good / result["seconds"],
        "user_us": (user_after - user) / good * 1e6,
        "cpu_us": (user_after - user + system_after - system) / good * 1e6,
        "reply_bytes": result["bytes"] / good,
        "lost": result["lost"],
    } | {figure: result[figure] for figure in ["p50_us", "p99_us"] if result[figure]}


@contextmanager
def started(
    names: str, binary: str, workload: Workload, tls: bool = False
) -> Iterator[list[Contender]]:
    probes = list(islice(workload.messages(), None if workload.recursive else 300))
    # Otherwise the first server would read the files from disk for the others.
    for file in [Path(binary), *workload.zones.values()]:
        file.read_bytes()
    contenders = []
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if workload.recursive:
            stack.enter_context(resolving.authorities(workload, scratch))
        for port, name in enumerate(names.split(","), 5301):
            work = scratch / name
            work.mkdir()
            if name == "echo":
                command = [generator("udp"), str(port)]
            elif workload.blocked:
                command = servers.blocking(name, binary, work, port, workload.blocked)
            elif workload.recursive:
                command = servers.recursive(name, binary, work, port, None)
            else:
                command = servers.authoritative(name, binary, work, port, workload.zones, tls)
            began = time.monotonic()
            process = stack.enter_context(running(command, SERVER_CPU, work / "log"))
            # A resolver has started before its cache is full.
            first = 1 if workload.recursive else len(probes)
            await_answers(process, port, probes[:first], work / "log")
            contenders.append(Contender(name, port, process.pid, time.monotonic() - began))
            await_answers(process, port, probes[first:], work / "log")
        yield contenders


def compare(options: argparse.Namespace, workload: Workload) -> dict[str, Figures]:
    peers = "unbound,pdns-recursor" if workload.recursive else "nsd,knot,bind"
    peers += ",dnsmasq" if workload.blocked else ""
    peers += ",gdnsd" if options.workload == "plain" else ""
    usual = {"udp": f"{peers},echo", "tcp": peers, "tls": "nsd,bind"}[options.transport]
    queries = workload.with_cookies() if options.cookies else workload.queries
    load, tls = (
        generator("udp" if options.transport == "udp" else "stream"),
        options.transport == "tls",
    )
    with started(options.servers or f"zonecut,{usual}", options.binary, workload, tls) as all_:
        for _ in range(options.rounds):
            for c in all_:
                port = c.port + servers.TLS_OFFSET * tls
                command = [load, str(port), str(queries), str(options.seconds)] + ["tls"] * tls
                c.rounds.append(measure(c, command))
        return {
            c.name: {figure: c.median(figure) for figure in c.rounds[0]}
            | {"start_s": c.start_s, "MiB": c.mebibytes()}
            for c in all_
        }


def latency(options: argparse.Namespace, workload: Workload) -> dict[str, Figures]:
    """At half of each server's own top rate, and again while it reloads its changed zone."""
    load, results = generator("udp"), {}
    with started(options.servers or "zonecut,nsd,knot,bind", options.binary, workload) as all_:
        for c in all_:
            command = [load, str(c.port), str(workload.queries), str(options.seconds)]
            rate = max(measure(c, command)["qps"] for _ in range(2)) / 2
            c.rounds = [measure(c, [*command, str(rate)]) for _ in range(options.rounds)]
            results[c.name] = {
                "rate": rate,
                "p50_us": c.median("p50_us"),
                "p99_us": c.median("p99_us"),
                "MiB": c.mebibytes(),
            }

            for file in workload.zones.values():
                file.touch()
            c.send(signal.SIGHUP)
            sizes, done = list[float](), threading.Event()
            watcher = threading.Thread(target=c.watch_memory, args=(sizes, done))
            watcher.start()
            c.rounds = [measure(c, [*command[:3], str(c.start_s), str(rate)])]
            c.await_rest()
            done.set()
            watcher.join()
            results[c.name] |= {"reload_p99_us": c.median("p99_us"), "peak_MiB": max(sizes)}
    return results
