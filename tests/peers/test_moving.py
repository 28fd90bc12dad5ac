"""Each real server's configuration is imported, and then both must answer every client alike."""

import json
import re
import socket
from pathlib import Path

import dns.message
import dns.query
import dns.tsig
import dns.update
import pytest
from lab import APEX, ZONECUT, Lab, ask, eventually

OLD, NEW, ROOT, FORWARDER, STUB = (f"127.0.0.{n}" for n in (2, 3, 4, 5, 6))
INSIDE, GUEST, OUTSIDE, EXCLUDED = "127.1.0.1", "127.2.0.1", "127.3.0.1", "127.1.9.1"
SOURCES = [INSIDE, GUEST, OUTSIDE, EXCLUDED]
SECRET = "c2VjcmV0c2VjcmV0c2VjcmV0"
HOSTS = "www A 192.0.2.1\nmail MX 1 www\n*.w TXT wild\nkid NS ns.kid\nns.kid A 192.0.2.2\n"
PUBLIC = (
    "@ NS ns.\nns. A 127.0.0.4\nwww.pub. A 192.0.2.7\nsix.pub. AAAA 2001:db8::7\n"
    "ads.pub. A 192.0.2.8\nx.ads.pub. A 192.0.2.8\nok.ads.pub. A 192.0.2.8\n"
    "lan.pub. A 10.0.0.1\nlan.plex. A 10.0.0.2\nalias.pub. CNAME ads.pub.\nmoved.pub. A 192.0.2.9\n"
)
POLICY = (
    "ads.pub CNAME .\n*.ads.pub CNAME *.\nok.ads.pub CNAME rpz-passthru.\nmoved.pub A 192.0.2.99\n"
)
NAMES = [
    *re.findall(r"^(\S+\.pub|lan\.plex)\.", PUBLIC, re.MULTILINE),
    *["none.pub", "www.corp", "www.lab", "none.lab", "1.0.0.10.in-addr.arpa"],
]


def surround(lab: Lab) -> None:
    """Starts a root that has all public names, a forwarder for `corp`, and a server of `lab`."""
    lab.write("hints", f". 300 NS ns.\nns. 300 A {ROOT}\n")
    soa = "$TTL 300\n@ SOA ns. h. 1 3600 600 86400 300\n"
    for name, origin, address, text in [
        ("root", ".", ROOT, soa + PUBLIC),
        ("corp", "corp", FORWARDER, APEX + "www A 192.0.2.20\n"),
        ("stub", "lab", STUB, f"{soa}@ NS ns\nns A {STUB}\nwww A 192.0.2.21\n"),
    ]:
        lab.write(f"{name}.zone", text)
        more = '[resolver]\nallow = ["any"]\nroot-hints = "hints"\n' * (name == "corp")
        lab.zonecut(address, f'{more}[[zone]]\nname = "{origin}"\nfile = "{name}.zone"\n', name)


def write_zones(lab: Lab, *names: str) -> None:
    for name in names:
        lab.write(f"{name}.zone", f"{APEX}{HOSTS}which TXT {name}\n")


def move(lab: Lab, file: str) -> None:
    """Starts the imported server beside the old one."""
    done = json.loads(lab.run(ZONECUT, "import", file, "--output", "made.toml", "--json"))
    print(done["config"])
    assert [note for note in done["notes"] if note["effect"] == "lost"] == []
    lab.write("new.toml", done["config"].replace(OLD, NEW))
    (lab.folder / "new.state").symlink_to("made.state")
    (lab.folder / "made.state").mkdir(mode=0o700, exist_ok=True)
    lab.run(ZONECUT, "check", "--config", "new.toml")
    lab.start("new", [ZONECUT, "serve", "--config", "new.toml"], NEW)


def compare(lab: Lab, *more: str) -> None:
    sources = [word for source in SOURCES for word in ("--source", source)]
    call = ["compare", f"@{OLD}", f"@{NEW}", "-c", "new.toml", "--rate", "2000", "--json"]
    found = json.loads(lab.run(ZONECUT, *call, *sources, *more, check=False))
    assert found["asked"] > 50 and not found["different"], json.dumps(found, indent=1)
    assert {it["zone"] for it in found["uncovered"]} <= {"policy."}


def replay(lab: Lab, names: list[str]) -> None:
    line = "client @0x0 127.0.0.1#5 ({0}): query: {0} IN {1} +E(0) (127.0.0.2)\n"
    types = ["A", "AAAA", "TXT", "PTR"]
    lab.write("asked", "".join(line.format(name, it) for name in names for it in types))
    compare(lab, "--replay", "asked")


def succeeds(request: dns.message.Message, server: str, source: str) -> bool:
    """Reads only the header, since refusals come in many shapes."""
    with socket.create_connection((server, 53), 5, (source, 0)) as stream:
        dns.query.send_tcp(stream, request)
        return stream.recv(6, socket.MSG_WAITALL)[5] & 15 == 0


def rights(server: str, zone: str) -> list[tuple[bool, bool]]:
    """Whether each client, without and with the key, may transfer the zone and change it."""
    found = []
    for source in SOURCES:
        for key in [None, dns.tsig.Key("k.", SECRET)]:
            update = dns.update.UpdateMessage(zone)
            update.delete("absent", "TXT")
            requests = [dns.message.make_query(zone, "AXFR"), update]
            for request in requests if key else []:
                request.use_tsig(key)
            copies, changes = (succeeds(it, server, source) for it in requests)
            # NSD's NOKEY refuses a signed request, but who has a key can also ask without it.
            plain = found[-1] if key else (False, False)
            found.append((copies or plain[0], changes or plain[1]))
    return found


def check_rights(zone: str) -> None:
    old = rights(OLD, zone)
    assert rights(NEW, zone) == old and len(set(old)) > 1


def test_bind(lab: Lab):
    surround(lab)
    write_zones(lab, "in", "out", "both", "closed")
    lab.write("policy.zone", APEX + POLICY)
    lab.run("ip", "address", "replace", f"{OLD}/8", "dev", "lo")
    lab.write("keys.conf", f'key k {{ algorithm hmac-sha256; secret "{SECRET}"; }};\n')
    lab.write(
        "named.conf",
        f"""include "{lab.folder}/keys.conf";
        acl inside {{ !127.1.9/24; 127.1/16; }};
        controls {{ }};
        options {{
            directory "{lab.folder}"; pid-file none; session-keyfile none; querylog no;
            listen-on {{ {OLD}; }}; listen-on-v6 {{ none; }}; dnssec-validation no; notify no;
            allow-transfer {{ key k; }}; blackhole {{ 127.4/16; }};
        }};
        view inside {{
            match-clients {{ inside; }}; allow-recursion {{ any; }};
            response-policy {{ zone "policy"; }};
            zone "." {{ type hint; file "hints"; }};
            zone "policy" {{ type primary; file "policy.zone"; allow-query {{ none; }}; }};
            zone "site" {{ type primary; file "in.zone"; allow-update {{ key k; }}; }};
            zone "both" {{ type primary; file "both.zone"; }};
            zone "corp" {{ type forward; forward only; forwarders {{ {FORWARDER}; }}; }};
            zone "lab" {{ type static-stub; server-addresses {{ {STUB}; }}; }};
        }};
        view guest {{
            match-clients {{ 127.2/16; }}; allow-recursion {{ any; }};
            dns64 2001:db8:64::/96 {{ recursive-only yes; }};
            zone "." {{ type hint; file "hints"; }};
            zone "both" {{ in-view inside; }};
        }};
        view outside {{
            recursion no;
            zone "site" {{ type primary; file "out.zone"; allow-transfer {{ 127.3/16; }}; }};
            zone "both" {{ in-view inside; }};
            zone "closed" {{ type primary; file "closed.zone"; allow-query {{ 127.3/16; }}; }};
        }};
        """,
    )
    lab.start("bind", ["named", "-g", "-n", "1", "-c", f"{lab.folder}/named.conf"], OLD)
    move(lab, "named.conf")
    compare(lab)
    replay(lab, NAMES)
    check_rights("site")


def test_unbound(lab: Lab):
    surround(lab)
    write_zones(lab, "site")
    lab.write("policy.zone", APEX + POLICY)
    lab.write("more.conf", 'local-zone: "tracker.pub" always_nxdomain\n')
    lab.write(
        "unbound.conf",
        f"""server:
            interface: {OLD}
            directory: "{lab.folder}"
            username: ""
            chroot: ""
            pidfile: ""
            use-syslog: no
            module-config: "respip iterator"
            root-hints: "hints"
            do-not-query-localhost: no
            access-control: 127.0.0.0/8 refuse
            access-control: 127.1.0.0/16 allow
            access-control: 127.1.9.0/24 refuse
            access-control: 127.2.0.0/16 allow
            access-control-view: 127.2.0.0/16 guest
            private-address: 10.0.0.0/8
            private-domain: plex
            include: "{lab.folder}/more.conf"
            local-zone: "home." static
            local-data: "nas.home. 60 A 192.168.1.2"
            local-data: "a.b.home. 60 A 192.168.1.4"
            local-data-ptr: "192.168.1.2 60 nas.home."
            local-zone: "dev." redirect
            local-data: "dev. 60 A 192.168.1.3"
            local-zone: "closed.pub." refuse
            local-data: "extra.pub. 60 TXT mine"
        view:
            name: guest
            view-first: yes
            local-data: "portal.pub. 60 A 192.168.9.1"
        forward-zone:
            name: "corp"
            forward-addr: {FORWARDER}
        stub-zone:
            name: "lab"
            stub-addr: {STUB}
        rpz:
            name: "policy"
            zonefile: "policy.zone"
        """,
    )
    lab.start("unbound", ["unbound", "-d", "-c", "unbound.conf"], OLD)
    move(lab, "unbound.conf")
    local = [
        "nas.home",
        "none.home",
        "home",
        "b.home",
        "2.1.168.192.in-addr.arpa",
        "dev",
        "a.b.dev",
    ]
    blocked = ["tracker.pub", "a.tracker.pub", "a.closed.pub", "extra.pub", "portal.pub"]
    # Unbound can miss a policy rule for the target of an alias that has no such records.
    replay(lab, [name for name in NAMES if name != "alias.pub"] + local + blocked)


def start_primary(lab: Lab) -> None:
    write_zones(lab, "far")
    key = f'[[key]]\nname = "k"\nalgorithm = "hmac-sha256"\nsecret = "{SECRET}"\n'
    zone = '[[zone]]\nname = "far"\nfile = "far.zone"\nallow-transfer = ["key:k"]\n'
    lab.zonecut(ROOT, key + zone, "primary")


def both_have(zone: str) -> None:
    eventually(lambda: all(ask(server, zone, "SOA").answer for server in (OLD, NEW)))


def test_nsd(lab: Lab):
    start_primary(lab)
    write_zones(lab, "site", "closed", "added")
    lab.write("zone.list", "# NSD zone list\n# name pattern\nadd added usual\n")
    lab.nsd(
        OLD,
        f"""server:
            rrl-ratelimit: 0
        key:
            name: k
            algorithm: hmac-sha256
            secret: "{SECRET}"
        pattern:
            name: usual
            zonefile: "%s.zone"
            provide-xfr: 127.1.9.0/24 BLOCKED
            provide-xfr: 127.1.0.0/16 k
            provide-xfr: 127.2.0.0/16 NOKEY
        zone:
            name: site
            include-pattern: usual
        zone:
            name: closed
            zonefile: closed.zone
            allow-query: 127.1.0.0/16 NOKEY
        zone:
            name: far
            request-xfr: AXFR {ROOT} k
            allow-notify: {ROOT} NOKEY
            provide-xfr: 127.0.0.0/8 k
        """,
    )
    move(lab, "nsd.conf")
    both_have("far")
    compare(lab)
    check_rights("site")
    check_rights("added")


@pytest.mark.parametrize("denial", ["off", "on"])
def test_knot(lab: Lab, denial: str, tmp_path: Path):
    start_primary(lab)
    write_zones(lab, "site", "signed", "closed")
    lab.knot(
        OLD,
        f"""key:
  - id: k
    algorithm: hmac-sha256
    secret: {SECRET}
remote:
  - id: primary
    address: {ROOT}
    key: k
acl:
  - id: nobody
    address: 127.1.9.0/24
    deny: on
  - id: copies
    address: [127.1.0.0/16, 127.2.0.0/16]
    action: transfer
  - id: changes
    key: k
    action: [update, transfer]
mod-queryacl:
  - id: inside
    address: 127.1.0.0/16
policy:
  - id: mine
    nsec3: {denial}
    nsec3-salt-length: 0
    dnskey-ttl: 3600
template:
  - id: default
    storage: {tmp_path}
    acl: [nobody, copies, changes]
zone:
  - domain: site
  - domain: closed
    module: mod-queryacl/inside
    acl: nobody
  - domain: signed
    dnssec-signing: on
    dnssec-policy: mine
  - domain: far
    master: primary
""",
    )
    eventually(lambda: ask(OLD, "signed", "DNSKEY").answer)
    move(lab, "knot.conf")
    both_have("far")
    compare(lab)
    check_rights("site")
