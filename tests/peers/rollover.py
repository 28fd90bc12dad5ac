"""A root, a registrar and one Unbound, which watch `example` while a faked clock runs."""

import os
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import dns.dnssec
import dns.flags
import dns.message
import dns.query
import dns.rcode
import dns.zone
from lab import ZONECUT, Lab

ROOT, CHILD, RESOLVER = "127.0.0.1", "127.0.0.2", "127.0.0.3"
HOUR, DAY = 3600, 86400

# Half the TTL of a DNSKEY set, which is the shortest.
STEP = HOUR // 2
DATA_TTL, DS_TTL = 2 * HOUR, 3 * HOUR

ZONE_TEXT = f"""$TTL {DATA_TTL}
@ SOA ns h 1 3600 600 86400 {HOUR}
@ NS ns
ns A {CHILD}
www A 192.0.2.1
*.any A 192.0.2.2
"""

# It must not mend a fault by asking again, or hide one by answering from an earlier denial.
UNBOUND = f"""server:
 interface: {RESOLVER}
 username: ""
 chroot: ""
 directory: ""
 pidfile: ""
 use-syslog: no
 val-log-level: 2
 do-ip6: no
 do-not-query-localhost: no
 local-zone: example. nodefault
 root-hints: hints
 trust-anchor-file: anchor
 trust-anchor-signaling: no
 target-fetch-policy: "0 0 0 0 0"
 harden-algo-downgrade: yes
 val-max-restart: 0
 aggressive-nsec: no
"""


class Bogus(AssertionError):
    """Unbound gave an answer without AD, or has one that no key in its cache fits."""


@dataclass(frozen=True)
class Served:
    """The keys in the zone, and those that sign its data, as their tags; and its CDS records."""

    keys: frozenset[int]
    signers: frozenset[int]
    algorithms: frozenset[int]
    cds: frozenset[str]


def served() -> Served:
    zone = dns.zone.from_xfr(dns.query.xfr(CHILD, "example.", lifetime=30))

    def data(rtype: str) -> list[Any]:
        return [data for _, _, data in zone.iterate_rdatas() if data.rdtype.name == rtype]

    on_data = [made for made in data("RRSIG") if made.type_covered.name in ("A", "NSEC", "SOA")]
    return Served(
        frozenset(dns.dnssec.key_id(key) for key in data("DNSKEY")),
        frozenset(made.key_tag for made in on_data),
        frozenset(int(it.algorithm) for it in data("DNSKEY") + on_data),
        frozenset(ds.to_text().upper() for ds in data("CDS")),
    )


@contextmanager
def libfaketime() -> Iterator[list[str]]:
    """The environment that loads it. Without the shared memory of a running `faketime`, each
    process would leave its own behind, and later ones with the same ID would fail to start."""
    command = ["faketime", "-m", "now", "sh", "-c", "echo $LD_PRELOAD; echo $FAKETIME_SHARED; cat"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as it:
        assert it.stdout
        library, shared = it.stdout.readline().strip(), it.stdout.readline().strip()
        assert library and shared
        yield [f"LD_PRELOAD={library}", f"FAKETIME_SHARED={shared}"]


class World:
    """Unbound is never restarted or flushed. The root's signatures outlast every test."""

    def __init__(self, lab: Lab, faketime: list[str]) -> None:
        self.lab = lab
        self.ahead = 0
        self.ds: frozenset[str] = frozenset()
        self._serial = 0
        self._names = 0
        self._cached: list[tuple[int, set[int]]] = []
        self.faked = [
            "env",
            *faketime,
            f"FAKETIME_TIMESTAMP_FILE={lab.write('clock', '+0')}",
            "FAKETIME_NO_CACHE=1",
            "FAKETIME_DONT_FAKE_MONOTONIC=1",
        ]
        lab.write("zone", ZONE_TEXT)
        lab.write("anchor", self._sign_root().splitlines()[-1] + "\n")
        lab.zonecut(ROOT, '[[zone]]\nname = "."\nfile = "root.signed"\n', "root")
        lab.write("hints", f". {DAY} NS ns.\nns. {DAY} A {ROOT}\n")
        config = lab.write("unbound.conf", UNBOUND)
        lab.start("unbound", [*self.faked, "unbound", "-d", "-c", str(config)], RESOLVER)

    def now(self) -> float:
        return time.time() + self.ahead

    def register(self, ds: frozenset[str]) -> None:
        """Replaces the DS records in the root."""
        self.ds = ds
        self._sign_root()
        self.lab.run(ZONECUT, "reload", "-c", "root.toml")

    def wait(self, seconds: int) -> None:
        self.ahead += seconds
        os.replace(self.lab.write("clock.new", f"+{self.ahead}"), self.lab.folder / "clock")

    def probe(self) -> None:
        """Asks for a cached name, a new one, and both kinds of denial."""
        self._names += 1
        self._ask("www.example", "A")
        fresh = self._ask(f"new{self._names}.any.example", "A")
        self._ask(f"new{self._names}.any.example", "TXT")
        self._ask(f"no{self._names}.example", "A", dns.rcode.NXDOMAIN)

        # Unbound checks an answer once, but a validator behind it would check what is in its
        # cache against the keys of a later time.
        self._cached.append((self.ahead, {it.key_tag for it in fresh if it.rdtype.name == "RRSIG"}))
        keys = [it for it in self._ask("example", "DNSKEY") if it.rdtype.name == "DNSKEY"]
        tags = {dns.dnssec.key_id(key) for key in keys}
        for since, signers in self._cached:
            if self.ahead < since + DATA_TTL and not signers & tags:
                raise Bogus(f"cached data has lost its keys after {self.ahead / HOUR} hours")

    def _ask(self, name: str, rtype: str, rcode: int = dns.rcode.NOERROR) -> list[Any]:
        query = dns.message.make_query(name, rtype, want_dnssec=True)
        reply = dns.query.tcp(query, RESOLVER, timeout=30)
        if not reply.flags & dns.flags.AD:
            raise Bogus(f"{name} {rtype} is {reply.rcode().name} after {self.ahead / HOUR} hours")
        assert reply.rcode() == rcode
        return [data for rrset in reply.answer for data in rrset]

    def _sign_root(self) -> str:
        self._serial += 1
        self.lab.write(
            "root",
            f"$ORIGIN .\n$TTL {DS_TTL}\n. SOA ns. h. {self._serial} 3600 600 86400 {HOUR}\n"
            f". NS ns.\nns. A {ROOT}\nexample. NS ns.example.\nns.example. A {CHILD}\n"
            + "".join(f"example. DS {ds}\n" for ds in self.ds),
        )
        return self.lab.run(ZONECUT, "sign", "root", "--days", "400")
