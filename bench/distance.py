"""A model of the public tree, in which each name server has its own round trip.

It has a signed root, four signed TLDs, hosting providers whose servers have no glue in other TLDs,
sites of which 30% are signed, and aliases through two content networks.
"""

import random
from dataclasses import dataclass, field
from pathlib import Path

from workloads import sign

TLDS = ("aa", "bb", "cc", "dd")
ECDSA = "ECDSAP256SHA256"

# The port of the NSD that has each level.
ROOT, TLD, LEAF = 5401, 5402, 5403

DEAD = 0.04

Hosts = dict[str, str]


@dataclass(frozen=True)
class Site:
    name: str
    address: str
    is_secure: bool


@dataclass
class Tree:
    folder: Path
    rng: random.Random
    # For each address, its level, and its round trip in seconds unless it is dead.
    links: dict[str, tuple[int, float | None]] = field(default_factory=dict)
    zones: dict[int, dict[str, Path]] = field(default_factory=dict)
    sites: list[Site] = field(default_factory=list)

    def hosts(self, level: int, domain: str, count: int) -> Hosts:
        """Name servers at 8 to 250 ms. Of a leaf's, any but the first may be dead."""
        made = {}
        for n in range(count):
            address = f"127.1.{len(self.links) // 250}.{len(self.links) % 250 + 1}"
            is_dead = level == LEAF and n > 0 and self.rng.random() < DEAD * count / (count - 1)
            self.links[address] = (level, None if is_dead else 0.008 * 31 ** self.rng.random())
            made[f"ns{n}.{domain}"] = address
        return made

    def zone(self, level: int, name: str, hosts: Hosts, body: str, *signing: str) -> str:
        """Writes a zone, and returns the records for its parent. `signing` is as for `sign`."""
        cut = "".join(f"{name} 86400 NS {host}\n" for host in hosts)
        cut += "".join(
            f"{host} 86400 A {at}\n" for host, at in hosts.items() if host.endswith(name)
        )
        soa = f"{name} SOA {next(iter(hosts))} admin.aa. 1 7200 900 1209600 3600"
        file = self.folder / f"{name}zone"
        file.write_text(f"$TTL 86400\n{soa}\n{cut}{body}")
        self.zones.setdefault(level, {})[name] = file
        return cut + (sign(file, name, *signing) if signing else "")

    def grow(self, count: int) -> tuple[str, str]:
        """Makes so many sites, and returns the root's hints and its trust anchor."""
        rng, cuts = self.rng, dict.fromkeys(TLDS, "")
        providers = []
        for n in range(max(count // 8, 1)):
            name = f"provider{n}.{(top := rng.choice(TLDS))}."
            providers.append(self.hosts(LEAF, name, 4))
            cuts[top] += self.zone(LEAF, name, providers[-1], "")

        def provider() -> Hosts:
            return rng.choices(providers, [1 / (n + 1) for n in range(len(providers))])[0]

        networks = {f"cdn{n}.{rng.choice(TLDS)}.": "" for n in range(12)}
        for n in range(count):
            name = f"site{n}.{(top := rng.choice(TLDS))}."
            address = f"192.0.{n // 250}.{n % 250 + 1}"
            hosts = self.hosts(LEAF, name, 2) if rng.random() < 0.2 else provider()
            is_signed, body = rng.random() < 0.3, f"www.{name} A {address}\n"
            if is_alias := rng.random() < 0.35:
                first, second = rng.sample(list(networks), 2)
                body = f"www.{name} CNAME s{n}.edge.{first}\n"
                networks[first] += f"s{n}.edge.{first} CNAME e{n}.g.pop.{second}\n"
                networks[second] += f"e{n}.g.pop.{second} A {address}\n"
            cuts[top] += self.zone(LEAF, name, hosts, body, *[ECDSA] * is_signed)
            self.sites.append(Site(f"www.{name}", address, is_signed and not is_alias))
        for name, body in networks.items():
            cuts[name.split(".")[1]] += self.zone(LEAF, name, provider(), body)
        opt_out = (ECDSA, "-n", "-p", "-t", "0")
        tops = "".join(
            self.zone(TLD, f"{top}.", self.hosts(TLD, f"nic.{top}.", 6), cuts[top], *opt_out)
            for top in TLDS
        )
        root = self.zone(ROOT, ".", self.hosts(ROOT, "root.", 13), tops, "RSASHA256")
        hints, _, anchor = root.rstrip().rpartition("\n")
        return f"{hints}\n", f"{anchor}\n"
