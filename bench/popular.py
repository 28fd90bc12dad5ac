"""Resolvers whose names follow Zipf's law and do not all fit their caches, calm and flooded."""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import servers
from processes import LOAD_CPU, SERVER_CPU, Contender, await_answers, running
from querying import Figures, generator
from waiting import A, query

NAMES = 1_000_000
HINTS = ". 86400 NS ns1.\nns1. 86400 A 127.0.0.2\n"

# So many queries fill a cache about twice over, and so many are one round.
FILLING, ROUND = 300_000, 60_000
LIMIT_S = 60

CACHE_MIB = 24

# Unbound takes about so many MiB beside its caches, and so much for each that it counts.
UNBOUND_BASE, UNBOUND_FACTOR = 16.5, 1.3

# Unbound's memory over zonecut's, which still grows a little in the rounds.
LEAST, MOST, TRIES = 1.03, 1.09, 4

# Queries a second for the popular names. The flood is half as many again.
RATE = 10_000


def command(server: str, binary: str, work: Path, port: int, mebibytes: float) -> list[str]:
    line, kibibytes = servers.recursive(server, binary, work, port, None, HINTS), mebibytes * 1024
    if server == "zonecut":
        name, more = "zonecut.toml", f'cache-size = "{kibibytes:.0f}KiB"\n'
    else:
        # The shares are those that its manual advises. It may have as many questions as zonecut.
        name, more = (
            "unbound.conf",
            f" msg-cache-size: {kibibytes / 3:.0f}k\n rrset-cache-size: {kibibytes * 2 / 3:.0f}k\n"
            " rrset-cache-slabs: 1\n do-ip6: no\n access-control: 127.0.0.0/8 allow\n"
            " num-queries-per-thread: 1024\n outgoing-range: 2048\n",
        )
    with (work / name).open("a") as file:
        file.write(more)
    return line


def ask(c: Contender, load: str, seed: int, *how: float) -> Figures:
    line = ["taskset", "-c", LOAD_CPU, load, *map(str, [c.port, NAMES, seed, *how])]
    before = sum(c.cpu_seconds())
    result: Figures = json.loads(subprocess.check_output(line))
    return result | {"cpu_s": sum(c.cpu_seconds()) - before}


def race(c: Contender, load: str, seed: int, count: int) -> Figures:
    result = ask(c, load, seed, LIMIT_S, count)
    if result["failed"]:
        sys.exit(f"{c.name} left queries without the right answer: {result}")
    return {
        "misses_pct": 100 * result["misses"] / count,
        "queries": result["upstream"] / count,
        "qps": count / result["seconds"],
        "core_us": result["cpu_s"] / count * 1e6,
    }


@contextmanager
def filled(name: str, binary: str, load: str, port: int, mebibytes: float) -> Iterator[Contender]:
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        line = command(name, binary, work, port, mebibytes)
        with running(line, SERVER_CPU, work / "log") as process:
            await_answers(process, port, [query(1, "localhost", A)], work / "log")
            contender = Contender(name, port, process.pid)
            race(contender, load, 0, FILLING)
            yield contender


@contextmanager
def matched(binary: str, load: str, resident: float) -> Iterator[Contender]:
    """An Unbound whose full caches bring it to this resident memory."""
    wanted = resident * (LEAST + MOST) / 2
    size = (wanted - UNBOUND_BASE) / UNBOUND_FACTOR
    for _ in range(TRIES):
        with filled("unbound", binary, load, 5302, size) as unbound:
            if LEAST <= (own := unbound.mebibytes()) / resident <= MOST:
                yield unbound
                return
        print(f"Unbound has {own:.1f} MiB for {wanted:.1f}, and starts again", file=sys.stderr)
        size += (wanted - own) / UNBOUND_FACTOR
    sys.exit(f"no size of its caches has brought Unbound to {resident:.1f} MiB")


def compare(options: argparse.Namespace) -> dict[str, Figures]:
    """All get the same queries in the same order."""
    load = generator("popular")
    with ExitStack() as stack:
        all_ = [stack.enter_context(filled("zonecut", options.binary, load, 5301, CACHE_MIB))]
        if options.servers != "zonecut":
            all_.append(stack.enter_context(matched(options.binary, load, all_[0].mebibytes())))
        for seed in range(1, options.rounds + 1):
            for c in all_:
                c.rounds.append(race(c, load, seed, ROUND))
        return {
            c.name: {figure: c.median(figure) for figure in c.rounds[0]} | {"MiB": c.mebibytes()}
            for c in all_
        }


def compare_flooded(options: argparse.Namespace) -> dict[str, Figures]:
    """The other clients' waits before and in a flood of random names below a zone that takes two
    seconds to reply. The flood is one run, so its beginning counts too."""
    load, results, seconds = generator("popular"), {}, options.rounds * options.seconds
    for name in (options.servers or "zonecut,unbound").split(","):
        with filled(name, options.binary, load, 5301, CACHE_MIB) as c:
            calm = ask(c, load, 1, seconds, RATE, 0)
            flood = ask(c, load, 2, 2 * seconds, RATE, RATE / 2)
        results[name] = {
            "failed": calm["failed"] + flood["failed"],
            "calm_p50_us": calm["p50_us"],
            "p50_us": flood["p50_us"],
            "calm_miss_us": calm["miss_p50_us"],
            "miss_us": flood["miss_p50_us"],
            "calm_p99_us": calm["p99_us"],
            "p99_us": flood["p99_us"],
            "to_slow_per_s": flood["slow_upstream"] / (2 * seconds),
        }
    return results
