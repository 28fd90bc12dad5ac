"""A signed root on BIND, TLDs on Knot and leaves on NSD, and a resolver among them."""

from pathlib import Path

import dns.flags
import dns.message
import dns.query
import dns.rcode
from lab import Lab, eventually
from zones import SIGNING

ROOT, TLD, LEAF, RESOLVER, PEER = (f"127.0.0.{n}" for n in (2, 3, 4, 5, 6))
TABLE = '[resolver]\nroot-hints = "hints"\ntrust-anchors = "anchor"\nquery-loopback = true\n'
HOSTS = "www A 192.0.2.1\n*.w 200 TXT wild\nx.empty A 192.0.2.2\nold DNAME w\n"


def head(origin: str) -> str:
    return f"$ORIGIN {origin}\n$TTL 300\n@ SOA ns h 1 3600 600 86400 250\n"


def servers(origin: str, address: str) -> str:
    host = f"ns.{origin}".replace("..", ".")
    return f"{origin} 300 NS {host}\n{host} 300 A {address}\n"


class Tree:
    """Children are added before their parents."""

    def __init__(self, lab: Lab) -> None:
        self.lab = lab
        self.files: dict[str, dict[str, Path]] = {ROOT: {}, TLD: {}, LEAF: {}}

    def add(
        self, origin: str, address: str, text: str, method: str = "", algorithm: str = "13"
    ) -> str:
        """Returns the records for the parent. Without a method, the zone is not signed."""
        cut = servers(origin, address)
        file = self.lab.write(f"z.{origin}", head(origin) + cut + text)
        self.files[address][origin] = file
        if not method:
            return cut
        stem = self.lab.run(
            "dnssec-keygen", "-q", "-a", *algorithm.split(), "-f", "KSK", origin
        ).split()[-1]
        file.write_text(f"{file.read_text()}$INCLUDE {stem}.key\n")
        self.lab.run(
            "dnssec-signzone",
            "-q",
            "-z",
            *SIGNING[method],
            "-o",
            origin,
            "-f",
            f"{file}signed",
            file,
            stem,
        )
        self.files[address][origin] = Path(f"{file}signed")
        return cut + self.lab.run("dnssec-dsfromkey", "-2", f"{stem}.key")

    def start(self, cuts: str, method: str = "nsec", more: str = "") -> None:
        """`more` goes on from the resolver's table."""
        *_, anchor = self.add(".", ROOT, cuts, method, "8").splitlines()
        self.lab.write("anchor", anchor + "\n")
        self.lab.write("hints", servers(".", ROOT))

        def each(address: str, template: str) -> str:
            return "".join(template.format(*zone) for zone in self.files[address].items())

        self.lab.bind(
            ROOT,
            "querylog yes; require-server-cookie yes;",
            each(ROOT, 'zone "{}" {{ type primary; file "{}"; }};\n'),
        )
        self.lab.knot(TLD, "zone:\n" + each(TLD, "  - domain: {}\n    file: {}\n"))
        self.lab.nsd(LEAF, each(LEAF, 'zone:\n name: "{}"\n zonefile: "{}"\n'))
        zones = [(address, origin) for address, files in self.files.items() for origin in files]
        eventually(lambda: all(ask(address, origin, "SOA").answer for address, origin in zones))
        self.lab.zonecut(RESOLVER, TABLE + more)


def ask(address: str, name: str, rtype: str) -> dns.message.Message:
    query = dns.message.make_query(name, rtype, want_dnssec=True)
    return dns.query.udp_with_fallback(query, address, timeout=15)[0]


def verdict(reply: dns.message.Message) -> str:
    return dns.rcode.to_text(reply.rcode()) + (" ad" if reply.flags & dns.flags.AD else "")


def resolve(name: str, rtype: str = "A") -> str:
    return verdict(ask(RESOLVER, name, rtype))
