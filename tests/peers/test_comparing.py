"""`zonecut compare` against BIND, NSD and Knot, and their clients with an HMAC-MD5 key."""

import json
import random
from pathlib import Path

import pytest
from lab import APEX, ROOT, ZONECUT, Lab, ask, eventually
from zones import SIGNING, random_zone, sign

OURS, PEER = "127.0.0.1", "127.0.0.2"
PEERS = ["bind", "nsd", "knot"]
EXAMPLE = ROOT / "examples/example.com.zone"
SECRET = "c2VjcmV0c2VjcmV0c2VjcmV0"


def start_peer(lab: Lab, peer: str, zones: dict[str, Path]) -> None:
    def each(form: str) -> str:
        return "".join(form % zone for zone in zones.items())

    if peer == "bind":
        lab.bind(PEER, "check-names primary ignore;", each('zone "%s" {type primary; file "%s";};'))
    elif peer == "nsd":
        lab.nsd(PEER, "server:\n rrl-ratelimit: 0\n" + each('zone:\n name: %s\n zonefile: "%s"\n'))
    else:
        lab.knot(PEER, "zone:\n" + each("  - domain: %s\n    file: %s\n"))
    eventually(lambda: all(ask(PEER, origin, "SOA").answer for origin in zones))


def start_ours(lab: Lab, zones: dict[str, Path], more: str = "") -> None:
    tables = (f'[[zone]]\nname = "{name}"\nfile = "{file}"\n{more}' for name, file in zones.items())
    lab.zonecut(OURS, "".join(tables))


def compare(lab: Lab, *more: str) -> dict:
    call = ["compare", f"@{PEER}", f"@{OURS}", "-c", "zonecut.toml", "--rate", "5000", "--json"]
    found = json.loads(lab.run(ZONECUT, *call, *more, check=False))
    assert found["asked"] and not found["unanswered"] and not found["uncovered"], found
    return found


def codes(found: dict) -> list[str]:
    return [group["code"] for group in found["differences"]]


def example(lab: Lab) -> str:
    """The example zone, without `$GENERATE`, which only BIND knows."""
    return lab.run(ZONECUT, "dump", EXAMPLE)


@pytest.mark.parametrize("method", [None, *SIGNING])
@pytest.mark.parametrize("peer", PEERS)
def test_the_example_zone_is_the_same_everywhere(lab: Lab, peer, method):
    file = lab.write("example.zone", example(lab))
    if method:
        file, _ = sign(lab, "example.com.", f"$TTL 1h\n{example(lab)}", method)
    start_peer(lab, peer, {"example.com": file})
    start_ours(lab, {"example.com": file})
    assert compare(lab)["differences"] == []


@pytest.mark.parametrize("method", SIGNING)
@pytest.mark.parametrize("peer", PEERS)
def test_random_signed_zones_are_the_same_everywhere(lab: Lab, peer, method):
    rng, origins = random.Random(method), [f"z{n}.test." for n in range(12)]
    zones = {it: sign(lab, it, random_zone(rng, it, "aabbc"), method)[0] for it in origins}
    start_peer(lab, peer, zones)
    start_ours(lab, zones)
    found = compare(lab)
    # NSD 4.6 has other proofs than the rest for names below those that opt-out leaves unhashed.
    allowed = [[], ["proofs"]] if (peer, method) == ("nsd", "opt-out") else [[]]
    assert codes(found) in allowed, json.dumps(found, indent=1)


@pytest.mark.parametrize("peer", PEERS)
def test_a_changed_address_and_changed_glue_are_found(lab: Lab, peer):
    changed = example(lab).replace("192.0.2.25", "192.0.2.26").replace("100.53", "100.54")
    start_peer(lab, peer, {"example.com": lab.write("changed.zone", changed)})
    start_ours(lab, {"example.com": EXAMPLE})
    assert codes(compare(lab)) == ["changed", "glue"]


def test_a_rate_limit_makes_no_difference(lab: Lab):
    limit = "rate-limit { responses-per-second 1; slip 0; };"
    lab.bind(PEER, limit, f'zone "example.com" {{ type primary; file "{EXAMPLE}"; }};')
    eventually(lambda: ask(PEER, "example.com", "SOA").answer)
    start_ours(lab, {"example.com": EXAMPLE})
    assert codes(compare(lab, "--timeout", "0.3")) == []


def test_knot_as_a_signer_differs_only_in_its_keys(lab: Lab):
    file = lab.write("example.zone", example(lab))
    signing = "    dnssec-signing: on\n    zonefile-sync: -1\n"
    lab.knot(PEER, f"zone:\n  - domain: example.com\n    file: {file}\n{signing}")
    eventually(lambda: ask(PEER, "example.com", "DNSKEY").answer)
    start_ours(lab, {"example.com": file}, "sign = true\n")
    assert codes(compare(lab)) == ["keys"]


def test_binds_query_log_and_dnstap_file_are_replayed(lab: Lab):
    options = 'querylog yes; dnstap { all; }; dnstap-output file "tap";'
    bind = lab.bind(PEER, options, f'zone "example.com" {{ type primary; file "{EXAMPLE}"; }};')
    for name in ["www.example.com", "WWW.example.com", "a\\032b.example.com"]:
        ask(PEER, name, "A", do=True)
    bind.terminate()
    bind.wait()
    lab.write("queries", lab.log("bind"))
    start_peer(lab, "bind", {"example.com": EXAMPLE})
    start_ours(lab, {"example.com": EXAMPLE})
    for file in ["queries", "tap"]:
        found = compare(lab, "--replay", file)
        # The third is the question that has waited for the start.
        assert (found["asked"], found["different"]) == (3, 0), found


def test_nsupdate_and_dig_sign_with_hmac_md5(lab: Lab):
    lab.write("test.zone", APEX + "$GENERATE 1-9000 h$ TXT x\n")
    lab.zonecut(
        OURS,
        f'[[key]]\nname = "k"\nalgorithm = "hmac-md5"\nsecret = "{SECRET}"\n'
        '[[zone]]\nname = "test"\nfile = "test.zone"\n'
        'allow-update = ["key:k"]\nallow-transfer = ["key:k"]\n',
    )
    script = f"server {OURS}\nzone test\nupdate add new.test 60 TXT y\nsend\n"
    assert lab.run("nsupdate", "-y", f"hmac-md5:k:{SECRET}", stdin=script) == ""
    assert "BADSIG" in lab.run("nsupdate", "-y", "hmac-md5:k:AQID", stdin=script, check=False)
    out = lab.run("dig", f"@{OURS}", "-y", f"hmac-md5:k:{SECRET}", "test", "AXFR")
    assert out.count("\tTXT\t") == 9001 and "verify" not in out and "WARNING" not in out
