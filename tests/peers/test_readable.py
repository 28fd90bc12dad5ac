"""Whatever an update can add, BIND can read. `SEED` and `CHANGES` widen the search."""

import os
import re
import socket
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedRWPair

import dns.rcode
import dns.rdatatype
from lab import APEX, ROOT, ZONECUT, Lab, ask, eventually
from rdata import Data, counted, generate, naptr

SAMPLES = ROOT / "crates/zonefile/tests/zonefile/types.zone"
PRIMARY, SECONDARY = "127.0.0.1", "127.0.0.2"
# RRSIG, NSEC, NSEC3 and NSEC3PARAM, which no update may add.
DERIVED = {46, 47, 50, 51}
# Where BIND reads data that the type's own rules forbid or leave undefined: the private algorithms
# of keys, signatures and certificates, NXT, NAPTR, and the parameters of SVCB and HTTPS.
STRICTER = {24, 25, 48, 57, 60, 37, 30, 35, 64, 65}
EXPRESSIONS = (
    "",
    r"!^\+44(.*)$!sip:\1@example.com!",
    r"/urn:cid:.+@([^\.]+\.)(.*)$/\2/i",
    r"!^(\+1|001)?([0-9]{3})([[:digit:]]{4,7})$!tel:\2-\3!",
    r"#^http://([-a-z0-9.]+)[^/:]*#\1\##",
)
SERVICES = (
    "1 . alpn=h2 dohpath=/dns-query{?dns} ohttp",
    "1 . mandatory=tls-supported-groups tls-supported-groups=29,23",
    "1 . alpn=co docpath=dns,query pvd oots=do53:100,dot:10",
    "1 . docpath",
)


def generic(rtype: int, data: bytes) -> str:
    return f"TYPE{rtype} \\# {len(data)} {data.hex()}"


def samples(lab: Lab) -> list[Data]:
    lines = [line.removeprefix("t. 1 IN ") for line in SAMPLES.read_text().splitlines()]
    lines = [line for line in lines if not line.startswith((";", "SOA"))]
    lines += [f"SVCB {data}" for data in SERVICES]
    lab.write("samples", APEX + "".join(f"s{n} {line}\n" for n, line in enumerate(lines)))
    dump = lab.run(ZONECUT, "dump", "samples", "--origin", "test", "--generic")
    found = re.findall(r"^s\d+\.test\. .* TYPE(\d+) \\# \d+ ?(\w*)$", dump, re.MULTILINE)
    assert len(found) == len(lines), dump
    return [(int(rtype), bytes.fromhex(data)) for rtype, data in found] + [*map(naptr, EXPRESSIONS)]


def unreadable(lab: Lab, records: list[Data]) -> set[Data]:
    """BIND reads the generic form with the code that reads messages."""
    # The owner of an NSEC3 record must be a hash.
    lines = (f"{n:032} {generic(*record)}\n" for n, record in enumerate(records))
    lab.write("all", APEX + "".join(lines))
    report = lab.run("named-checkzone", "-i", "none", "-k", "ignore", "test", "all", check=False)
    numbers = re.findall(r"^dns_rdata_fromtext: all:(\d+):", report, re.MULTILINE)
    return {records[int(number) - 4] for number in numbers}


@contextmanager
def primary(lab: Lab) -> Iterator[BufferedRWPair]:
    lab.write("zone", APEX)
    anyone = '["127.0.0.0/8"]'
    table = f'name = "test"\nfile = "zone"\nallow-update = {anyone}\nallow-transfer = {anyone}\n'
    lab.zonecut(PRIMARY, f'threads = 1\nstate-dir = "state"\n[[zone]]\n{table}')
    with socket.create_connection((PRIMARY, 53), 10) as plain, plain.makefile("rwb") as stream:
        yield stream


def is_added(stream: BufferedRWPair, label: str, record: Data) -> bool:
    rtype, data = record
    message = struct.pack("!6H", 1, 0x2800, 1, 0, 1, 0) + b"\4test\0\0\6\0\1"
    message += counted(label.encode()) + b"\4test\0"
    message += struct.pack("!HHIH", rtype, 1, 300, len(data)) + data
    stream.write(len(message).to_bytes(2) + message)
    stream.flush()
    rcode = stream.read(int.from_bytes(stream.read(2)))[3] & 15
    assert rcode in (dns.rcode.NOERROR, dns.rcode.FORMERR, dns.rcode.REFUSED)
    return rcode == dns.rcode.NOERROR


def generated(valid: list[Data]) -> list[Data]:
    seed, count = int(os.environ.get("SEED", "1")), int(os.environ.get("CHANGES", "40"))
    return sorted({*valid, *generate(valid, seed, count)})


def shown(records: set[Data]) -> str:
    return "\n".join(f"{dns.rdatatype.to_text(t)} {data!r}" for t, data in sorted(records))


def test_an_update_adds_only_what_bind_can_read(lab: Lab):
    valid = [record for record in samples(lab) if record[0] not in DERIVED]
    records = generated(valid)
    with primary(lab) as stream:
        added = {record for n, record in enumerate(records) if is_added(stream, f"r{n}", record)}
        assert not is_added(stream, "*", (2, b"\2ns\0"))
    lab.write("wild", f"{APEX}* NS ns.\n")
    assert "invalid NS owner" in lab.run("named-checkzone", "test", "wild", check=False)
    bad = unreadable(lab, records)
    assert len(bad) > 1000 and len(added) > 1000
    assert not added & bad, shown(added & bad)
    assert set(valid) <= added, shown(set(valid) - added)
    needless = {record for record in set(records) - added - bad if record[0] not in STRICTER}
    assert not needless, shown(needless)

    assert "XFR size" in lab.run("dig", f"@{PRIMARY}", "+nobesteffort", "test", "AXFR")
    table = f'zone "test" {{ type secondary; primaries {{ {PRIMARY}; }}; check-names ignore; }};'
    lab.bind(SECONDARY, "", table)
    eventually(lambda: ask(SECONDARY, "test.", "SOA").answer, 10)
    assert ask(SECONDARY, "test.", "SOA").answer == ask(PRIMARY, "test.", "SOA").answer


def test_a_signers_record_that_bind_cannot_read_is_reported(lab: Lab):
    records = generated([record for record in samples(lab) if record[0] in DERIVED])
    bad = [record for record in unreadable(lab, records) if record[0] in DERIVED]
    assert len(bad) > 50
    for record in bad:
        lab.write("one", f"{APEX}x {generic(*record)}\n")
        report = lab.run(ZONECUT, "check", "one", "--origin", "test", check=False)
        assert "unreadable-data" in report or "bad-data" in report, shown({record})


def test_bind_takes_an_answer_with_the_records_of_a_service(lab: Lab):
    text = f"@ HTTPS 0 pool\npool HTTPS {SERVICES[1]}\npool AAAA 2001:db8::1\n"
    lab.write("zone", APEX + text + "".join(f"s SVCB {data}\n" for data in SERVICES))
    lab.zonecut(PRIMARY, '[[zone]]\nname = "test"\nfile = "zone"\n')
    reply = lab.run("dig", f"@{PRIMARY}", "+nobesteffort", "+noall", "+additional", "test", "HTTPS")
    assert r'mandatory=key9 key9="\000\029\000\023"' in reply and "2001:db8::1" in reply
    lab.write("dump", lab.run(ZONECUT, "dump", "zone", "--origin", "test"))
    assert "OK" in lab.run("named-checkzone", "-i", "none", "test", "dump")
