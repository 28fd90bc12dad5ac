"""How long a resolver's clients wait, from an empty cache, with distance, loss and dead servers."""

import asyncio
import os
import random
import socket
import statistics
import struct
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import servers
from distance import Site, Tree
from processes import LOAD_CPU, SERVER_CPU, await_answers, running
from resolving import AD, PORT

SITES, PER_SECOND, PATIENCE_S, LOSS = 600, 40, 10, 0.01
HOST = "127.0.0.1"
A, SOA = 1, 6

Address = tuple[str, int]


def query(number: int, name: str, qtype: int) -> bytes:
    labels = b"".join(bytes([len(label)]) + label.encode() for label in name.split(".") if label)
    return struct.pack("!6H", number, 0x0100 | AD, 1, 0, 0, 0) + labels + bytes([0, 0, qtype, 0, 1])


def is_right(reply: bytes, site: Site) -> bool:
    has_address = b"\0\x04" + socket.inet_aton(site.address) in reply
    return has_address and reply[3] & (AD | 15) == AD * site.is_secure


def listen(
    address: Address, arrived: Callable[[socket.socket, bytes, Address], None], stack: ExitStack
) -> socket.socket:
    udp = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    udp.bind(address)
    asyncio.get_running_loop().add_reader(udp, lambda: arrived(udp, *udp.recvfrom(65535)))
    return udp


async def race(tree: Tree, command: list[str], log: Path) -> dict[str, float]:
    """A name without the right answer, AD included, counts with the whole of the patience."""
    loop, rng, upstream = asyncio.get_running_loop(), random.Random(1), 0
    began: list[float] = []
    waits: dict[int, float] = {}
    with ExitStack() as stack:
        behind = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        behind.settimeout(2)

        def relay(udp: socket.socket, wire: bytes, sender: Address) -> None:
            nonlocal upstream
            upstream += 1
            port, round_trip = tree.links[udp.getsockname()[0]]
            if round_trip is not None and rng.random() >= LOSS:
                behind.sendto(wire, (HOST, port))
                delay = round_trip * rng.uniform(1, 1.1)
                loop.call_later(delay, udp.sendto, behind.recv(65535), sender)

        def answered(_: socket.socket, reply: bytes, __: Address) -> None:
            number = int.from_bytes(reply[:2])
            if is_right(reply, tree.sites[number]):
                waits[number] = time.monotonic() - began[number]

        for address in tree.links:
            listen((address, 53), relay, stack)
        client = listen((HOST, 0), answered, stack)
        process = stack.enter_context(running(command, SERVER_CPU, log))
        # Every resolver knows this name itself, so the cache stays empty.
        await asyncio.to_thread(await_answers, process, PORT, [query(1, "localhost", A)], log)
        await asyncio.sleep(1)
        for number, site in enumerate(tree.sites):
            began.append(time.monotonic())
            client.sendto(query(number, site.name, A), (HOST, PORT))
            await asyncio.sleep(1 / PER_SECOND)
        while len(waits) < len(began) and time.monotonic() < began[-1] + PATIENCE_S:
            await asyncio.sleep(0.1)
        await asyncio.sleep(0.3)
    times = sorted(1000 * min(waits.get(n, PATIENCE_S), PATIENCE_S) for n in range(len(began)))
    return {
        "mean_ms": statistics.mean(times),
        "median_ms": statistics.median(times),
        "p95_ms": times[len(times) * 95 // 100],
        "queries": upstream / len(times),
        "failed": len(began) - len(waits),
    }


def compare(names: list[str], binary: str, seed: int) -> dict[str, dict[str, float]]:
    os.sched_setaffinity(0, {int(LOAD_CPU)})
    results = {}
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        tree = Tree(Path(scratch), random.Random(seed))
        hints, anchor = tree.grow(SITES)
        (tree.folder / "anchor").write_text(anchor)
        for port, zones in tree.zones.items():
            (work := tree.folder / str(port)).mkdir()
            nsd = running(servers.nsd(work, port, zones), LOAD_CPU, work / "log")
            await_answers(stack.enter_context(nsd), port, [query(1, max(zones), SOA)], work / "log")
        for name in names:
            (work := tree.folder / name).mkdir()
            command = servers.recursive(name, binary, work, PORT, tree.folder / "anchor", hints)
            results[name] = asyncio.run(race(tree, command, work / "log"))
    return results
