"""Resolving through a signed root on BIND, TLDs on Knot and leaves on NSD."""

import json
import random
from pathlib import Path

import dns.edns
import dns.flags
import dns.message
import dns.query
import dns.rcode
import dns.rrset
import pytest
from lab import ZONECUT, Lab, eventually

from zones import SIGNING, random_name, random_zone

ROOT, TLD, LEAF, RESOLVER, PEER = (f"127.0.0.{n}" for n in (2, 3, 4, 5, 6))
ALGORITHMS = ["5 -b 1024", "7 -b 1024", "8 -b 2048", "10 -b 4096", "13", "14", "15", "16"]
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

    def start(self, cuts: str, method: str = "nsec") -> None:
        *_, anchor = self.add(".", ROOT, cuts, method, "8").splitlines()
        self.lab.write("anchor", anchor + "\n")
        self.lab.write("hints", servers(".", ROOT))

        def each(address: str, template: str) -> str:
            return "".join(template.format(*zone) for zone in self.files[address].items())

        self.lab.bind(ROOT, "", each(ROOT, 'zone "{}" {{ type primary; file "{}"; }};\n'))
        self.lab.knot(TLD, "zone:\n" + each(TLD, "  - domain: {}\n    file: {}\n"))
        self.lab.nsd(LEAF, each(LEAF, 'zone:\n name: "{}"\n zonefile: "{}"\n'))
        zones = [(address, origin) for address, files in self.files.items() for origin in files]
        eventually(lambda: all(ask(address, origin, "SOA").answer for address, origin in zones))
        keys = 'root-hints = "hints"\ntrust-anchors = "anchor"\nquery-loopback = true\n'
        self.lab.zonecut(RESOLVER, f"[resolver]\n{keys}")


def ask(address: str, name: str, rtype: str) -> dns.message.Message:
    query = dns.message.make_query(name, rtype, want_dnssec=True)
    return dns.query.udp_with_fallback(query, address, timeout=15)[0]


def verdict(reply: dns.message.Message) -> str:
    return dns.rcode.to_text(reply.rcode()) + (" ad" if reply.flags & dns.flags.AD else "")


def resolve(name: str, rtype: str = "A") -> str:
    return verdict(ask(RESOLVER, name, rtype))


@pytest.mark.parametrize("parent", SIGNING)
def test_every_mix_of_denial_methods_resolves(lab: Lab, parent: str) -> None:
    tree = Tree(lab)
    methods = {**{method: method for method in SIGNING}, "plain": "", "deep.empty": ""}
    cuts = "".join(
        tree.add(f"{name}.tld.", LEAF, HOSTS, method) for name, method in methods.items()
    )
    cuts += "".join(tree.add("island.tld.", LEAF, HOSTS, "nsec3").splitlines(keepends=True)[:2])
    tree.start(tree.add("tld.", TLD, cuts, parent), parent)

    # The second pass is answered from the cache, and the third partly from cached proofs.
    for label in ["a", "a", "b"]:
        for name, method in (methods | {"island": ""}).items():
            data, absence = " ad" if method else "", " ad" if method in ("nsec", "nsec3") else ""
            expected = {
                ("www", "A"): "NOERROR" + data,
                ("www", "MX"): "NOERROR" + data,
                ("empty", "A"): "NOERROR" + data,
                (f"{label}.no", "A"): "NXDOMAIN" + absence,
                (f"{label}.w", "TXT"): "NOERROR" + absence,
                (f"{label}.w", "A"): "NOERROR" + absence,
                (f"{label}.old", "TXT"): "NOERROR" + absence,
            }
            assert {
                (host, rtype): resolve(f"{host}.{name}.tld", rtype) for host, rtype in expected
            } == expected, name
        absence = "" if parent == "opt-out" else " ad"
        assert [resolve(f"{label}.tld"), resolve(label)] == ["NXDOMAIN" + absence] * 2
        assert [resolve("plain.tld", "DS"), resolve("empty.tld")] == ["NOERROR" + absence] * 2
        assert resolve("nsec.tld", "DS") == "NOERROR ad"

    lab.run(ZONECUT, "cache", "flush", "-c", "zonecut.toml")
    assert [rrset.ttl for rrset in ask(RESOLVER, "c.old.nsec3.tld", "TXT").answer] == [
        300,
        300,
        300,
        200,
        200,
    ]
    assert {rrset.ttl for rrset in ask(RESOLVER, "no.nsec.tld", "A").authority} == {250}
    shown = json.loads(
        lab.run(ZONECUT, "cache", "show", "c.w.nsec3.tld", "--json", "-c", "zonecut.toml")
    )
    assert [(e["rank"], e["security"], e["origin"]) for e in shown] == [
        ("validated", "secure", LEAF)
    ]


def test_each_algorithm_validates_and_damage_is_explained(lab: Lab) -> None:
    tree = Tree(lab)
    cuts = ""
    for algorithm in ALGORITHMS:
        origin = f"a{algorithm.split()[0]}.tld."
        cuts += tree.add(origin, LEAF, HOSTS, "nsec", algorithm)
        file = tree.files[LEAF][origin]
        file.write_text(file.read_text().replace("192.0.2.2", "192.0.2.66"))
    tree.start(tree.add("tld.", TLD, cuts, "opt-out"))

    for number in [5, 7, 8, 10, 13, 14, 15]:
        assert resolve(f"www.a{number}.tld") == "NOERROR ad"
        output = lab.run("dig", f"@{RESOLVER}", f"x.empty.a{number}.tld")
        assert "SERVFAIL" in output
        assert (
            f"(DNSSEC Bogus): (the signature of x.empty.a{number}.tld. A by a{number}.tld. key"
            in output
        )
        assert "192.0.2.66" in lab.run("dig", f"@{RESOLVER}", "+cd", f"x.empty.a{number}.tld")
    assert [resolve("www.a16.tld"), resolve("x.empty.a16.tld")] == ["NOERROR"] * 2


@pytest.mark.parametrize("method", SIGNING)
def test_random_zones_resolve_as_with_unbound(lab: Lab, method: str) -> None:
    rng, tree = random.Random(method), Tree(lab)
    origins = [f"z{n}.tld." for n in range(6)]
    cuts = ""
    for origin in origins:
        lines = random_zone(rng, origin, "abc").splitlines(keepends=True)[4:]
        cuts += tree.add(
            origin,
            LEAF,
            "".join(line for line in lines if " NS " not in line and " DS " not in line),
            method,
        )
    tree.start(tree.add("tld.", TLD, cuts, method))
    config = (
        f'server:\n interface: {PEER}\n username: ""\n chroot: ""\n pidfile: ""\n use-syslog: no\n'
        f' directory: "{lab.folder}"\n root-hints: hints\n trust-anchor-file: anchor\n'
        " do-not-query-localhost: no\n do-ip6: no\n aggressive-nsec: no\n qname-minimisation: no\n"
    )
    lab.start("unbound", ["unbound", "-d", "-c", str(lab.write("unbound.conf", config))], PEER)

    compared = 0
    for _ in range(1500):
        question = random_name(rng, rng.choice(origins), "abcd", 4), rng.choice(["A", "TXT", "MX"])
        ours, theirs = (ask(address, *question) for address in (RESOLVER, PEER))
        # Resolvers differ in how a loop or a long chain ends.
        if theirs.rcode() != dns.rcode.SERVFAIL and not loops(ours):
            assert verdict(ours) == verdict(theirs), question
            assert set(map(text, ours.answer)) == set(map(text, theirs.answer)), question
            compared += 1
    assert compared > 1000


def loops(reply: dns.message.Message) -> bool:
    return any(
        isinstance(o, dns.edns.EDEOption) and "aliases" in str(o.text) for o in reply.options
    )


def text(rrset: dns.rrset.RRset) -> str:
    return f"{rrset.name} {sorted(map(str, rrset))}"


def test_delv_validates_what_the_cache_gives(lab: Lab) -> None:
    tree = Tree(lab)
    tree.start(
        tree.add(
            "tld.",
            TLD,
            "".join(tree.add(f"{m}.tld.", LEAF, HOSTS, m) for m in ("nsec", "nsec3")),
            "opt-out",
        )
    )
    *_, tag, algorithm, kind, digest = (lab.folder / "anchor").read_text().split()
    lab.write("anchors", f'trust-anchors {{ . static-ds {tag} {algorithm} {kind} "{digest}"; }};')
    for zone in ["nsec.tld", "nsec3.tld"]:
        for host in ["www", "a.w", "b.w", "a.old", "b.old", "empty", "no1", "no2", "x.no1"]:
            for rtype in ["TXT", "A"]:
                resolve(f"{host}.{zone}", rtype)
                output = lab.run("delv", "-a", "anchors", f"@{RESOLVER}", f"{host}.{zone}", rtype)
                assert "fully validated" in output, output


def test_a_new_root_key_is_noted_in_the_state_folder(lab: Lab) -> None:
    tree = Tree(lab)
    stem = lab.run("dnssec-keygen", "-q", "-a", "8", "-f", "KSK", ".").strip()
    tree.start(
        tree.add("tld.", TLD, tree.add("a.tld.", LEAF, ""), "nsec") + f"$INCLUDE {stem}.key\n"
    )
    assert resolve("tld", "SOA") == "NOERROR ad"
    states = [
        line.split()[-1][:7]
        for line in (lab.folder / "zonecut.state/trust-anchors").read_text().splitlines()
    ]
    assert states == ["1", "valid", "pending", "end"]


def test_the_flag_alone_gives_a_resolver(lab: Lab) -> None:
    lab.start("zonecut", [ZONECUT, "serve", "--recursive"], "127.0.0.1", 5300)
    assert lab.run("dig", "-p", "5300", "@::1", "+short", "localhost") == "127.0.0.1\n"
    # This network has no route to the real root.
    assert "no server of . answered" in lab.run("dig", "-p", "5300", "@127.0.0.1", "example.com")
