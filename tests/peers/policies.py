"""One random configuration in zonecut's words and in BIND's, and the same requests put to both."""

import ipaddress
import json
import select
import socket
import struct
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from random import Random

import dns.flags
import dns.message
import dns.rcode
import dns.tsig
from lab import ZONECUT, Lab

# Both servers have these addresses, on a port each.
DESTINATIONS = ["127.0.0.5", "127.0.0.6", "fd00:53::5"]
OURS, THEIRS = 5300, 53
CLIENTS = ["127.1.0.1", "127.1.0.130", "127.1.1.1", "127.2.0.1", "fd00:1::1", "fd00:1:0:1::1"]
SECRET = "c2l4dGVlbiBvY3RldHMgLi4uIGFuZCBzaXh0ZWVuIC4="
KEYS = ["red", "blue"]
OUR_KEYS = "".join(
    f'[[key]]\nname = "{key}"\nalgorithm = "hmac-sha256"\nsecret = "{SECRET}"\n' for key in KEYS
)
THEIR_KEYS = "".join(
    f'key {key} {{ algorithm hmac-sha256; secret "{SECRET}"; }};\n' for key in KEYS
)
RESOLVER = '[resolver]\nroot-hints = "hints"\ndnssec = false\nquery-loopback = true\n'
HINTS = 'zone "." { type hint; file "hints"; };\n'

Network = ipaddress.IPv4Network | ipaddress.IPv6Network


def network_around(rng: Random, address: str) -> Network:
    lengths = (
        [16, 31, 32, 48, 63, 64, 112, 127, 128] if ":" in address else [8, 15, 16, 23, 24, 25, 32]
    )
    return ipaddress.ip_network((address, rng.choice(lengths)), strict=False)


@dataclass(frozen=True)
class Entry:
    """Of a list of clients. With neither a network nor a key, it is `any`."""

    network: Network | None = None
    key: str = ""
    excludes: bool = False

    def ours(self) -> str:
        if self.network and self.key:
            return f'{{ from = "{self.network}", key = "{self.key}" }}'
        return f'"{"!" * self.excludes}{f"key:{self.key}" if self.key else self.network or "any"}"'

    def theirs(self, later: Sequence["Entry"]) -> str:
        parts = [f"!{{ !{self.network}; any; }};"] if self.network and self.key else []
        # Here an exclusion also cuts itself out of a wider network before it (access.md).
        parts += [entry.theirs([]) for entry in later if entry.cuts(self)]
        parts += [f"key {self.key};" if self.key else f"{self.network or 'any'};"]
        return "!" * self.excludes + (parts[0] if len(parts) == 1 else f"{{ {' '.join(parts)} }};")

    def cuts(self, other: "Entry") -> bool:
        if not self.excludes or other.excludes or other.key:
            return False
        if not self.network or not other.network:
            return True
        is_narrower = self.network.prefixlen >= other.network.prefixlen
        return is_narrower and self.network.network_address in other.network


@dataclass(frozen=True)
class Clients:
    entries: Sequence[Entry]

    def ours(self) -> str:
        return f"[{', '.join(entry.ours() for entry in self.entries)}]"

    def theirs(self) -> str:
        each = (entry.theirs(self.entries[at + 1 :]) for at, entry in enumerate(self.entries))
        return f"{{ {' '.join(each)} }}"


ANYBODY = Clients([Entry()])


def random_clients(rng: Random, *, wide: float) -> Clients:
    """`wide` is the chance that the list has `any`."""

    def entry(excludes: bool) -> Entry:
        network, key = network_around(rng, rng.choice(CLIENTS)), rng.choice(KEYS)
        kinds = [Entry(network, "", excludes)] * 4 + [Entry(None, key, excludes)]
        return rng.choice(kinds + [Entry(network, key)] * (not excludes))

    entries = [entry(False), *(entry(rng.random() < 0.4) for _ in range(rng.randrange(4)))]
    rng.shuffle(entries)
    if rng.random() < wide:
        entries.insert(rng.choice([len(entries), rng.randrange(len(entries))]), Entry())
    return Clients(entries)


def add_addresses(lab: Lab, addresses: Iterable[str]) -> None:
    lines = (f"address replace {it} dev lo{' nodad' * (':' in it)}\n" for it in addresses)
    lab.run("ip", "-batch", "-", stdin="".join(lines))


def serve(lab: Lab, name: str, addresses: Sequence[str], body: str, port: int = 53) -> None:
    listen = json.dumps([f"[{it}]:{port}" if ":" in it else f"{it}:{port}" for it in addresses])
    config = lab.write(f"{name}.toml", f"[server]\nlisten = {listen}\nthreads = 1\n{body}")
    lab.start(name, [ZONECUT, "serve", "--config", str(config)], addresses[0], port)


def start_both(lab: Lab, ours: str, options: str, theirs: str) -> None:
    add_addresses(lab, DESTINATIONS + CLIENTS)
    serve(lab, "zonecut", DESTINATIONS, ours + OUR_KEYS, OURS)
    first, second, third = DESTINATIONS
    listen = f"listen-on {{ {second}; }}; listen-on-v6 {{ {third}; }};"
    lab.bind(first, f"{listen} empty-zones-enable no; {options}", THEIR_KEYS + theirs)


@dataclass(frozen=True)
class Request:
    name: str
    rtype: str
    client: str = CLIENTS[0]
    to: str = DESTINATIONS[0]
    key: str = ""
    tcp: bool = False
    flags: str = "RD"
    do: bool = False

    def send(self, port: int) -> socket.socket:
        flags = dns.flags.from_text(self.flags)
        query = dns.message.make_query(self.name, self.rtype, want_dnssec=self.do, flags=flags)
        query.use_edns(0, query.ednsflags, 1232)
        if self.key:
            query.use_tsig(dns.tsig.Key(self.key, SECRET))
        family = socket.AF_INET6 if ":" in self.client else socket.AF_INET
        peer = socket.socket(family, socket.SOCK_STREAM if self.tcp else socket.SOCK_DGRAM)
        peer.bind((self.client, 0))
        peer.connect((self.to, port))
        peer.sendall(query.to_wire(prepend_length=self.tcp))
        return peer


def random_request(rng: Random, name: str, rtype: str, key: str = "") -> Request:
    client = rng.choice(CLIENTS)
    to = rng.choice([it for it in DESTINATIONS if (":" in it) == (":" in client)])
    return Request(name, rtype, client, to, key, rtype == "AXFR" or rng.random() < 0.15)


def arrives(peer: socket.socket, deadline: float) -> bool:
    poll = select.poll()
    poll.register(peer, select.POLLIN)
    return bool(poll.poll(max(0, deadline - time.monotonic()) * 1000))


def outcome(peer: socket.socket, deadline: float) -> str:
    """The code, TC and the answer, without TTLs and order. A transfer must fit one message."""
    wire = b""
    if arrives(peer, deadline):
        if peer.type == socket.SOCK_DGRAM:
            wire = peer.recv(65535)
        elif length := peer.recv(2, socket.MSG_WAITALL):
            wire = peer.recv(struct.unpack("!H", length)[0], socket.MSG_WAITALL)
    if not wire:
        return "dropped"
    reply = dns.message.from_wire(wire, keyring=False, one_rr_per_rrset=True)
    records = sorted(f"{it.name} {it.rdtype.name} {it[0]}".lower() for it in reply.answer)
    truncated = ["TC"] if reply.flags & dns.flags.TC else []
    return ", ".join([dns.rcode.to_text(reply.rcode()), *truncated, *records])


def ask_both(requests: Sequence[Request]) -> list[tuple[str, str]]:
    """Gives our outcome and BIND's for each. Silence is waited for once, and not each time."""
    with ExitStack() as stack:
        pairs = []
        for request in requests:
            pairs.append([stack.enter_context(request.send(port)) for port in (OURS, THEIRS)])
            deadline = time.monotonic() + 0.01
            if any([arrives(peer, deadline) for peer in pairs[-1]]):
                deadline += 0.1
                all(arrives(peer, deadline) for peer in pairs[-1])
        soon, late = time.monotonic() + 0.3, time.monotonic() + 5
        outcomes = []
        for ours, theirs in pairs:
            deadline = late if arrives(ours, soon) or arrives(theirs, soon) else soon
            outcomes.append((outcome(ours, deadline), outcome(theirs, deadline)))
        return outcomes


def compare(
    requests: Sequence[Request], is_stated: Callable[[Request, str, str], bool] | None = None
) -> list[str]:
    """Gives our outcomes, which must be BIND's unless the docs state the difference."""
    outcomes = ask_both(requests)
    differences = [
        f"{request}\n  zonecut: {ours}\n  BIND:    {theirs}"
        for request, (ours, theirs) in zip(requests, outcomes, strict=True)
        if ours != theirs and not (is_stated and is_stated(request, ours, theirs))
    ]
    assert not differences, f"{len(differences)} differ:\n" + "\n".join(differences[:20])
    return [ours for ours, _ in outcomes]
