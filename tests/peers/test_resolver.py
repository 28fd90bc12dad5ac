"""Resolving through a signed root on BIND, TLDs on Knot and leaves on NSD."""

import json
import random

import dns.edns
import dns.flags
import dns.message
import dns.query
import dns.rcode
import dns.rrset
import pytest
from lab import ZONECUT, Lab, eventually
from tree import HOSTS, LEAF, PEER, RESOLVER, TLD, Tree, ask, resolve, verdict
from zones import SIGNING, random_name, random_zone

ALGORITHMS = ["5 -b 1024", "7 -b 1024", "8 -b 2048", "10 -b 4096", "13", "14", "15", "16"]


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

    for number in [5, 7, 8, 10, 13, 14, 15, 16]:
        assert resolve(f"www.a{number}.tld") == "NOERROR ad"
        output = lab.run("dig", f"@{RESOLVER}", f"x.empty.a{number}.tld")
        assert "SERVFAIL" in output
        assert (
            f"(DNSSEC Bogus): (the signature of x.empty.a{number}.tld. A by a{number}.tld. key"
            in output
        )
        assert "192.0.2.66" in lab.run("dig", f"@{RESOLVER}", "+cd", f"x.empty.a{number}.tld")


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


def test_a_copy_of_binds_root_takes_the_place_of_its_servers(lab: Lab) -> None:
    tree = Tree(lab)
    tree.start(tree.add("tld.", TLD, HOSTS, "nsec3"), more="local-root = true\n")
    lab.await_log("zonecut", "the local copy of the root has serial 1")
    before = lab.log("bind").count("query:")
    assert (resolve("www.tld."), resolve("none.")) == ("NOERROR ad", "NXDOMAIN ad")
    story = lab.run(ZONECUT, "explain", "www.tld", "A", "-c", "zonecut.toml", "--live", "--fresh")
    assert "the local copy of the root" in story
    assert lab.log("bind").count("query:") == before

    config = lab.folder / "zonecut.toml"
    config.write_text(config.read_text().replace("local-root = true", ""))
    lab.run(ZONECUT, "reload", "-c", config)
    assert resolve("zz.") == "NXDOMAIN ad"
    eventually(lambda: lab.log("bind").count("query:") > before)
