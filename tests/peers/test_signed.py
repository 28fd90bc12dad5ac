"""Random signed zones: the answers are Knot's, and delv validates them."""

import random
from collections import Counter

import dns.rcode
import dns.rdatatype
import pytest
from lab import Lab, ask, eventually
from zones import SIGNING, random_name, random_zone, sign

OURS, KNOT = "127.0.0.1", "127.0.0.2"
TYPES = ["A", "AAAA", "MX", "NS", "DS", "TXT", "DNAME", "SOA"]
ZONES = 12


def serve(lab: Lab, rng: random.Random, method: str, labels: str) -> dict[str, str]:
    """Serves the same zones from both servers, and returns the trust anchor of each."""
    origins = [f"z{n}.test." for n in range(ZONES)]
    signed = {
        origin: sign(lab, origin, random_zone(rng, origin, labels), method) for origin in origins
    }
    lab.zonecut(
        OURS, "".join(f'[[zone]]\nname = "{o}"\nfile = "{f}"\n' for o, (f, _) in signed.items())
    )
    lab.knot(
        KNOT,
        "zone:\n" + "".join(f"  - domain: {o}\n    file: {f}\n" for o, (f, _) in signed.items()),
    )
    eventually(lambda: all(ask(KNOT, origin, "SOA").answer for origin in origins))
    return {origin: anchor for origin, (_, anchor) in signed.items()}


def lines(section) -> set[str]:
    return {rrset.to_text().lower() for rrset in section}


def of_type(section, rtype: str):
    return [rrset for rrset in section if rrset.rdtype == dns.rdatatype.from_text(rtype)]


def loops(reply) -> bool:
    """Servers may end a loop, or a long chain, where they like."""
    cnames, dnames = of_type(reply.answer, "CNAME"), of_type(reply.answer, "DNAME")
    if not cnames:
        return False
    end = cnames[-1][0].target
    below_dname = any(end != dname.name and end.is_subdomain(dname.name) for dname in dnames)
    return len(cnames) > 4 or below_dname or any(cname.name == end for cname in cnames)


@pytest.mark.parametrize("method", SIGNING)
def test_answers_match_knots(lab: Lab, method):
    rng, seen = random.Random(method), Counter()
    # Knot 3.2 leaves out proofs that RFC 4035 section 3.1.3 requires when a `*` is asked for or
    # has names below it. Those cases are in the test with delv.
    for origin in serve(lab, rng, method, "aabbc"):
        for _ in range(150):
            question = random_name(rng, origin, "aabbcd", 4), rng.choice(TYPES)
            do = rng.random() < 0.8
            ours, knots = (ask(server, *question, do=do) for server in (OURS, KNOT))
            if loops(ours):
                continue
            context = f"{ours}\n\nKnot:\n{knots}"
            assert (ours.rcode(), ours.flags) == (knots.rcode(), knots.flags), context
            assert lines(ours.answer) == lines(knots.answer), context
            assert lines(ours.authority) == lines(knots.authority), context
            assert lines(ours.additional) == lines(knots.additional), context
            seen[dns.rcode.to_text(ours.rcode()), bool(ours.answer), bool(ours.authority)] += 1
    assert len(seen) >= 5 and seen.total() > 100 * ZONES, seen


@pytest.mark.parametrize("method", SIGNING)
def test_delv_validates(lab: Lab, method):
    rng, validated = random.Random(f"delv {method}"), 0
    for origin, anchor in serve(lab, rng, method, "aabbc*").items():
        anchors = lab.write("anchors", anchor)
        for _ in range(20):
            name, rtype = random_name(rng, origin, "aabbc*", 4), rng.choice(TYPES)
            reply = ask(OURS, name, rtype, do=True)
            refers = of_type(reply.authority, "NS")
            if (
                refers
                or loops(reply)
                or (rtype == "DS" and (name == origin or of_type(reply.answer, "CNAME")))
            ):
                continue
            out = lab.run("delv", f"@{OURS}", "-a", anchors, f"+root={origin}", name, rtype)
            assert "fully validated" in out or (method == "opt-out" and "unsigned answer" in out), (
                out
            )
            assert "resolution failed" not in out or "ncache" in out, out
            validated += 1
    assert validated > 8 * ZONES
