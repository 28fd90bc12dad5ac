"""Updates, NOTIFY and transfers between zonecut and BIND, Knot and NSD, all with TSIG."""

import re
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import dns.name
import dns.query
import dns.tsig
import dns.zone
import pytest
from lab import APEX, ZONECUT, Lab, ask, eventually

OURS, PEER = "127.0.0.1", "127.0.0.2"
SECRET = "c2VjcmV0LXNlY3JldC1zZWNyZXQtc2VjcmV0LXNlY3I="
KEY = f'[[key]]\nname = "k"\nalgorithm = "hmac-sha256"\nsecret = "{SECRET}"\n'
BIND_KEY = f'key k {{ algorithm hmac-sha256; secret "{SECRET}"; }};\n'
KNOT_KEY = (
    f"key:\n  - id: k\n    algorithm: hmac-sha256\n    secret: {SECRET}\n"
    f"remote:\n  - id: zonecut\n    address: {OURS}\n    via: {PEER}\n    key: k\n"
    "acl:\n  - id: signed\n    key: k\n    action: [transfer, update, notify]\n"
)
TSIG = f"hmac-sha256:k:{SECRET}"
OPEN = 'allow-transfer = ["key:k"]\nallow-update = ["key:k"]\n'
NOTIFY = f'notify = ["{PEER}"]\nnotify-key = "k"\n'
PRIMARY = f'[[zone]]\nname = "test"\nfile = "test.zone"\n{OPEN}'
LARGE = APEX + "".join(f"h{n} TXT {n}\n" for n in range(5000))
Result = TypeVar("Result")


def send(lab: Lab, server: str, *lines: str, tool=("nsupdate", "-y", TSIG), check=True) -> str:
    script = "\n".join([f"server {server}", "zone test.", *lines, "send", ""])
    return lab.run(*tool, stdin=script, check=check)


def patiently(server: str, exchange: Callable[[], Result]) -> Result:
    """A peer may hang up as it takes in a change: NSD replaces its processes. zonecut may not."""
    for _ in range(0 if server == OURS else 10):
        with suppress(ConnectionError, EOFError):
            return exchange()
        time.sleep(0.1)
    return exchange()


def has(server: str, name: str, rtype: str = "TXT") -> bool:
    return bool(patiently(server, lambda: ask(server, name, rtype)).answer)


def copy(server: str) -> list[str]:
    def transfer() -> dns.zone.Zone:
        keyring = {dns.name.from_text("k"): dns.tsig.Key("k", SECRET)}
        messages = dns.query.xfr(server, "test", keyring=keyring, keyname="k", timeout=10)
        return dns.zone.from_xfr(messages)

    return sorted(patiently(server, transfer).to_text().splitlines())


def follow(lab: Lab, primary: str, secondary: str) -> None:
    """Changes reach the secondary long before its refresh time, and the copies end up equal."""
    eventually(lambda: has(secondary, "h1.test"))
    for n in range(3):
        send(lab, primary, f"update add new{n}.test. 60 TXT x", f"update delete h{n}.test.")
        eventually(lambda n=n: has(secondary, f"new{n}.test"))
    if secondary == OURS:
        assert copy(secondary) == copy(primary)
    else:
        # One of NSD's old processes may still answer, from the version before.
        eventually(lambda: copy(secondary) == copy(primary))


@pytest.mark.parametrize("client", ["nsupdate", "knsupdate"])
@pytest.mark.parametrize("algorithm", ["sha1", "sha224", "sha256", "sha384", "sha512"])
def test_update_clients_work_with_a_key_from_keygen(lab: Lab, client, algorithm):
    printed = lab.run(ZONECUT, "keygen", "k", "--algorithm", f"hmac-{algorithm}")
    lab.write("test.zone", APEX)
    lab.zonecut(OURS, printed + PRIMARY)
    tool = [client, "-y", printed.split()[-1]]
    send(lab, OURS, "prereq nxdomain a.test.", "update add a.test. 60 TXT udp", tool=tool)
    send(lab, OURS, "prereq yxrrset a.test. TXT", "update add b.test. 60 TXT x", tool=[*tool, "-v"])
    assert has(OURS, "a.test") and has(OURS, "b.test")
    assert "YXDOMAIN" in send(lab, OURS, "prereq nxdomain a.test.", tool=tool, check=False)


def test_a_confined_key_a_wrong_key_and_a_wrong_clock_are_refused(lab: Lab):
    key_file = lab.write("k.key", lab.run(ZONECUT, "keygen", "k", "--format", "bind"))
    secret = re.search(r'secret "(.*)"', key_file.read_text())[1]
    confined = 'allow-update = [{ key = "k", names = ["_acme-challenge.*"], types = ["TXT"] }]'
    lab.write("test.zone", APEX)
    lab.zonecut(OURS, KEY.replace(SECRET, secret) + PRIMARY.replace(OPEN, confined))
    good, add = ["nsupdate", "-k", str(key_file)], "update add _acme-challenge.www.test. 60 TXT x"
    for tool, line, error in [
        (good, "update add www.test. 60 TXT x", "REFUSED"),
        (["nsupdate"], add, "REFUSED"),
        (["nsupdate", "-y", TSIG], add, "BADSIG"),
        (["nsupdate", "-y", TSIG.replace(":k:", ":other:")], add, "BADKEY"),
        (["nsupdate", "-y", f"hmac-sha256-128:k:{secret}"], add, "BADTRUNC"),
        (["faketime", "-f", "+1h", "knsupdate", "-y", f"hmac-sha256:k:{secret}"], add, "BADTIME"),
    ]:
        assert error in send(lab, OURS, line, tool=tool, check=False)
    assert not has(OURS, "_acme-challenge.www.test")
    send(lab, OURS, add, tool=good)
    assert has(OURS, "_acme-challenge.www.test")
    lab.await_log("zonecut", "BADSIG")
    assert secret not in lab.log("zonecut")


@pytest.mark.parametrize("peer", ["bind", "knot", "nsd"])
def test_changes_flow_to_each_peer_by_notify_and_ixfr(lab: Lab, peer):
    lab.write("test.zone", LARGE)
    lab.zonecut(OURS, KEY + PRIMARY + NOTIFY)
    if peer == "bind":
        zone = f"zone test {{ type secondary; primaries {{ {OURS} key k; }}; }};"
        lab.bind(PEER, "allow-transfer { key k; };", BIND_KEY + zone)
    elif peer == "knot":
        zone = f"zone:\n  - domain: test\n    master: zonecut\n    storage: {lab.folder}/copies\n"
        lab.knot(PEER, f"{KNOT_KEY}{zone}    acl: signed\n")
    else:
        lab.nsd(
            PEER,
            f'key:\n name: k\n algorithm: hmac-sha256\n secret: "{SECRET}"\nzone:\n name: test\n'
            f" request-xfr: {OURS} k\n allow-notify: {OURS} k\n provide-xfr: 127.0.0.0/8 k\n",
        )
    follow(lab, OURS, PEER)
    for serial in (2, 3, 4):
        lab.await_log("zonecut", f"serial {serial} by IXFR")


@pytest.mark.parametrize("peer", ["bind", "knot"])
def test_changes_flow_from_each_peer_by_notify_and_ixfr(lab: Lab, peer):
    file = lab.write("test.zone", LARGE)
    if peer == "bind":
        options = f"allow-transfer {{ key k; }}; also-notify {{ {OURS} key k; }};"
        zone = f'zone test {{ type primary; file "{file}"; allow-update {{ key k; }}; }};'
        lab.bind(PEER, options, BIND_KEY + zone)
    else:
        zone = f"zone:\n  - domain: test\n    file: {file}\n    notify: zonecut\n    acl: signed\n"
        lab.knot(PEER, KNOT_KEY + zone)
    zone = f'[[zone]]\nname = "test"\nprimaries = ["127.0.0.9", "{PEER}"]\nkey = "k"\n'
    lab.zonecut(OURS, f'{KEY}{zone}allow-transfer = ["key:k"]')
    follow(lab, PEER, OURS)
    lab.await_log("zonecut", f"by IXFR from {PEER}", times=3)


def test_a_catalog_provisions_a_bind_secondary(lab: Lab):
    def configure(*members):
        catalog = (
            f'[[zone]]\nname = "cat"\ncatalog = "producer"\nallow-transfer = ["key:k"]\n{NOTIFY}'
        )
        zones = "".join(
            PRIMARY.replace('"test"', f'"{m}"') + 'member-of = "cat"\n' for m in members
        )
        return KEY + catalog + zones

    lab.write("test.zone", APEX)
    lab.zonecut(OURS, configure("a.test", "b.test"))
    primaries = f"{{ {OURS} key k; }}"
    options = f"catalog-zones {{ zone cat default-primaries {primaries} min-update-interval 1; }};"
    lab.bind(PEER, options, f"{BIND_KEY}zone cat {{ type secondary; primaries {primaries}; }};")
    eventually(lambda: has(PEER, "a.test", "SOA") and has(PEER, "b.test", "SOA"))

    config = lab.write(
        "zonecut.toml", f'[server]\nlisten = ["{OURS}:53"]\n{configure("b.test", "c.test")}'
    )
    lab.run(ZONECUT, "reload", "--config", config)
    eventually(lambda: has(PEER, "c.test", "SOA") and not has(PEER, "a.test", "SOA"))


def test_knots_catalog_provisions_us_with_a_zone_whose_digest_we_verify(lab: Lab):
    file = lab.write("test.zone", APEX + "Www MX 1 Mail.Test.\nsub NS ns.sub\nx.sub TXT hidden\n")
    lab.knot(
        PEER,
        f"{KNOT_KEY}zone:\n  - domain: cat\n    catalog-role: generate\n    acl: signed\n"
        f"    storage: {lab.folder}\n  - domain: test\n    file: {file}\n    acl: signed\n"
        "    catalog-role: member\n    catalog-zone: cat\n    zonemd-generate: zonemd-sha384\n",
    )
    lab.zonecut(
        OURS,
        f'{KEY}[[zone]]\nname = "cat"\nprimaries = ["{PEER}"]\nkey = "k"\ncatalog = "consumer"',
    )
    eventually(lambda: has(OURS, "test", "ZONEMD"))

    exported = lab.run(ZONECUT, "zone", "export", "test", "--config", "zonecut.toml")
    assert "zonemd-mismatch" not in lab.run(ZONECUT, "check", "-", stdin=exported)
    assert "zonemd-mismatch" in lab.run(
        ZONECUT, "check", "-", stdin=exported.replace("hidden", "x")
    )


def test_nsd_hears_of_a_change_as_one_of_the_ns_hosts(lab: Lab) -> None:
    hosts = "@ NS one\none A 127.0.0.31\n@ NS two\ntwo A 127.0.0.32\n"
    lab.write("z", APEX.replace("@ NS ns.example.net.\n", hosts))
    table = '[[zone]]\nname = "test"\nfile = "z"\nnotify-ns = true\n'
    lab.zonecut("127.0.0.31", table + 'allow-transfer = ["127.0.0.0/8"]\n')
    rules = " allow-notify: 127.0.0.31 NOKEY\n request-xfr: 127.0.0.31 NOKEY\n"
    lab.nsd("127.0.0.32", f'zone:\n name: "test"\n{rules}')
    eventually(lambda: ask("127.0.0.32", "one.test.", "A").answer)
    lab.write("z", (lab.folder / "z").read_text().replace(" 1 3600", " 2 3600") + "new TXT x\n")
    lab.run(ZONECUT, "reload", "-c", "zonecut.toml")
    eventually(lambda: ask("127.0.0.32", "new.test.", "TXT").answer)
    assert "127.0.0.31:53" not in lab.run(ZONECUT, "status", "-c", "zonecut.toml")
