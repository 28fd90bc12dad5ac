"""Queries, updates, reloads and malformed packets together. SOAK_SECONDS makes the run longer."""

import os
import random
import re
import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dns.message
import dns.query
import dns.update
from lab import APEX, ZONECUT, Lab

SERVER = "127.0.0.2"
SECONDS = float(os.environ.get("SOAK_SECONDS", "20"))
CONFIG = (
    f'metrics = "{SERVER}:9153"\nrate-limit = 1000000\n[[zone]]\nname = "example"\nfile = "zone"\n'
    'sign = true\nhistory-size = "256KiB"\n'
    'allow-update = [{ from = "127.0.0.0/8", names = ["*.u.example"] }]\n'
)


def test_a_soak_gives_no_wrong_answer_and_flat_memory(lab: Lab) -> None:
    def write_zone(version: int) -> None:
        text = f"{APEX}$GENERATE 0-4999 h$ TXT $\nversion TXT {version}\n"
        lab.write("new", text).rename(lab.folder / "zone")

    def texts(host: str, tcp: bool = False) -> list[str]:
        query = dns.message.make_query(f"{host}.example", "TXT")
        reply = (dns.query.tcp if tcp else dns.query.udp)(query, SERVER, timeout=10)
        return [str(data).strip('"') for rrset in reply.answer for data in rrset]

    def query(rng: random.Random, _: int) -> None:
        host = rng.randrange(6000)
        assert texts(f"h{host}", rng.random() < 0.1) == ([str(host)] if host < 5000 else [])

    def update(rng: random.Random, turn: int) -> None:
        host, message = f"{rng.randrange(200)}.u", dns.update.UpdateMessage("example")
        message.replace(host, 60, "TXT", str(turn))
        assert dns.query.udp(message, SERVER, timeout=10).rcode() == 0
        assert texts(host) == [str(turn)]

    def reload(_: random.Random, turn: int) -> None:
        write_zone(turn)
        lab.run(ZONECUT, "reload", "-c", "zonecut.toml")
        assert texts("version") == [str(turn)]
        status = Path(f"/proc/{server.pid}/status").read_text()
        sizes.append(int(re.findall(r"RssAnon:\s+(\d+)", status)[0]))
        time.sleep(0.1)

    def damage(rng: random.Random, _: int) -> None:
        wire = bytearray(dns.message.make_query("h1.example", "TXT", use_edns=0).to_wire())
        for _ in range(rng.randint(1, 6)):
            wire[rng.randrange(len(wire))] = rng.randrange(256)
        for kind in [socket.SOCK_DGRAM, socket.SOCK_STREAM]:
            with socket.socket(type=kind) as client:
                client.connect((SERVER, 53))
                length = len(wire).to_bytes(2) if kind == socket.SOCK_STREAM else b""
                client.send(length + wire[: rng.randint(0, 2 * len(wire))])
        time.sleep(0.002)

    def repeat(step: Callable[[random.Random, int], None]) -> int:
        rng, turns, end = random.Random(step.__name__), 0, time.monotonic() + SECONDS
        while time.monotonic() < end:
            turns += 1
            step(rng, turns)
        return turns

    write_zone(0)
    server = lab.zonecut(SERVER, CONFIG)
    sizes: list[int] = []
    with ThreadPoolExecutor(4) as pool:
        turns = list(pool.map(repeat, [query, update, reload, damage]))
    quarter = len(sizes) // 4
    early, late = max(sizes[quarter : 2 * quarter]), min(sizes[-quarter:])
    print(f"queries, updates, reloads, bad packets: {turns}; KiB: {sizes[:: quarter // 3]}")
    assert late <= early * 1.25


def test_fifty_replacements_lose_no_query_and_no_update(lab: Lab) -> None:
    """Nothing is sent twice, so a single message that is lost fails it."""
    added: list[int] = []

    def texts(host: str, tcp: bool) -> list[str]:
        query = dns.message.make_query(f"{host}.example", "TXT")
        reply = (dns.query.tcp if tcp else dns.query.udp)(query, SERVER, timeout=20)
        return [str(data).strip('"') for rrset in reply.answer for data in rrset]

    def query(turn: int, tcp: bool) -> None:
        assert texts(f"h{turn % 500}", tcp) == [str(turn % 500)]
        time.sleep(0.001)

    def update(turn: int, tcp: bool) -> None:
        number, message = 2 * turn + tcp, dns.update.UpdateMessage("example")
        # One that is carried out twice would fail the second time.
        message.absent(f"{number}.u")
        message.add(f"{number}.u", 60, "TXT", str(number))
        assert (dns.query.tcp if tcp else dns.query.udp)(message, SERVER, timeout=20).rcode() == 0
        added.append(number)
        assert texts(f"{number}.u", not tcp) == [str(number)]
        time.sleep(0.01)

    def repeat(step: Callable[[int, bool], None], tcp: bool) -> int:
        turns = 0
        while not is_over.is_set():
            turns += 1
            step(turns, tcp)
        return turns

    lab.write("zone", f"{APEX}$GENERATE 0-499 h$ TXT $\n")
    server, is_over = lab.zonecut(SERVER, CONFIG), threading.Event()
    with ThreadPoolExecutor(4) as pool:
        clients = [
            pool.submit(repeat, step, tcp) for step in (query, update) for tcp in (False, True)
        ]
        try:
            for _ in range(50):
                old = server
                server = lab.spawn("zonecut", [ZONECUT, "serve", "-c", "zonecut.toml", "--replace"])
                assert old.wait(30) == 0
        finally:
            is_over.set()
    turns = [client.result() for client in clients]
    print(f"queries and updates, over UDP and TCP: {turns}")
    assert min(turns) > 25
    assert all(texts(f"{number}.u", False) == [str(number)] for number in added)
