"""Seeded random zones, in which cuts, aliases and wildcards keep meeting, and their signing."""

import random
from pathlib import Path

from lab import APEX, Lab

SIGNING = {"nsec": [], "nsec3": ["-3", "abcd", "-H", "1"], "opt-out": ["-3", "-", "-A"]}


def random_name(rng: random.Random, origin: str, labels: str, depth: int = 3) -> str:
    return ".".join([*rng.choices(labels, k=rng.randint(0, depth)), origin])


def random_zone(rng: random.Random, origin: str, labels: str) -> str:
    """A zone that every server loads: no data is occluded, and no alias has company."""
    types: dict[str, set[str]] = {origin: {"SOA"}}
    lines = []

    def below(name: str, rtype: str) -> bool:
        return any(name.endswith(f".{up}") and rtype in held for up, held in types.items())

    for _ in range(30):
        owner, target = random_name(rng, origin, labels), random_name(rng, origin, labels)
        owner = f"*.{owner}" if rng.random() < 0.15 else owner
        rtype = rng.choice(["A", "A", "AAAA", "TXT", "MX", "NS", "NS", "CNAME", "CNAME", "DNAME"])
        held, is_address = types.get(owner, set()), rtype in ("A", "AAAA")
        has_children = any(name.endswith(f".{owner}") for name in types)
        if "CNAME" in held or below(owner, "DNAME") or (held and rtype in ("CNAME", "DNAME")):
            continue
        if (below(owner, "NS") or "NS" in held) and not is_address:
            continue
        if rtype in ("NS", "DNAME") and (has_children or owner.startswith("*") or held):
            continue
        data = {"A": "192.0.2.1", "AAAA": "2001:db8::1", "TXT": "text", "MX": f"1 {target}"}
        lines.append(f"{owner} {rtype} {data.get(rtype, target)}")
        if rtype == "NS" and rng.random() < 0.5:
            lines.append(f"{owner} DS 1 13 2 {'ab' * 32}")
        types[owner] = held | {rtype}
    return f"$ORIGIN {origin}\n{APEX}" + "\n".join(lines) + "\n"


def sign(lab: Lab, origin: str, text: str, method: str) -> tuple[Path, str]:
    """Signs with BIND. Returns the file, and the key as a `trust-anchors` statement."""
    stem = lab.run("dnssec-keygen", "-q", "-a", "13", "-f", "KSK", origin).strip()
    key = (lab.folder / f"{stem}.key").read_text().splitlines()[-1]
    file = lab.write(f"{origin}zone", f"{text}{key}\n")
    lab.run("dnssec-signzone", "-q", "-z", *SIGNING[method], "-o", origin, file, stem)
    _, _, _, flags, protocol, algorithm, *parts = key.split()
    anchor = f'{origin} static-key {flags} {protocol} {algorithm} "{"".join(parts)}";'
    return lab.folder / f"{origin}zone.signed", f"trust-anchors {{ {anchor} }};\n"
