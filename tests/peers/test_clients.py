"""The real binary, asked by dig and kdig."""

import pytest
from lab import APEX, ROOT, ZONECUT, Lab

EXAMPLE = str(ROOT / "examples/example.com.zone")
ZONE = '[[zone]]\nname = "test"\nfile = "test.zone"\nallow-transfer = ["127.0.0.0/8"]\n'


@pytest.mark.parametrize("client", ["dig", "kdig"])
@pytest.mark.parametrize("server", ["127.0.0.1", "::1"])
@pytest.mark.parametrize("transport", ["+notcp", "+tcp"])
def test_the_example_zone_is_served_on_the_default_addresses(lab, client, server, transport):
    lab.start("zonecut", [ZONECUT, "serve", EXAMPLE], "127.0.0.1", 5300)
    out = lab.run(client, f"@{server}", "-p", "5300", transport, "+short", "shop.old.example.com")
    assert out.split() == ["apps.example.com.", "shop.apps.example.com.", "192.0.2.80"]


@pytest.mark.parametrize("client", ["dig", "kdig"])
def test_clients_retry_over_tcp_transfer_and_read_the_options(lab: Lab, client):
    lab.write("test.zone", APEX + "$GENERATE 1-200 big A 192.0.2.$\n$GENERATE 1-5000 h$ TXT x\n")
    lab.zonecut("127.0.0.1", f'identity = "ns7"\n{ZONE}')

    def ask(*words):
        return lab.run(client, "@127.0.0.1", *words)

    assert ask("big.test", "+short").count("192.0.2.") == 200
    assert ask("test", "AXFR").count("\tTXT\t") == 5000
    assert '"ns7"' in ask("test", "SOA", "+nsid")
    assert "EDE: 20" in ask("other", "A", "+edns")
    assert ask("version.bind", "CH", "TXT", "+short") == '"zonecut"\n'


@pytest.mark.parametrize(
    ("options", "present", "absent"),
    [
        ("+noedns", ["NOERROR", "flags: qr aa;"], "OPT"),
        ("+noedns +zflag +adflag", ["NOERROR", "flags: qr aa;"], "MBZ"),
        ("+noedns +opcode=15 +header-only", ["NOTIMP", "opcode: RESERVED15"], " aa"),
        ("+edns=1 +noednsneg +ednsopt=100", ["BADVERS", "version: 0"], "OPT=100"),
        ("+ednsopt=100 +ednsflags=0x40", ["NOERROR", "version: 0"], "MBZ"),
        ("+dnssec +subnet=192.0.2.0/24 +expire", ["NOERROR", "flags: do"], "SUBNET"),
    ],
)
def test_the_probes_of_rfc8906(lab: Lab, options, present, absent):
    lab.write("test.zone", APEX)
    lab.zonecut("127.0.0.1", ZONE)
    out = lab.run("dig", "@127.0.0.1", "test", "SOA", "+norec", "+nocmd", *options.split())
    assert all(part in out for part in present), out
    assert absent not in out


def test_replies_come_from_the_ipv6_address_that_was_asked(lab: Lab):
    lab.run("ip", "address", "replace", "2001:db8::53/128", "dev", "lo", "nodad")
    lab.start("zonecut", [ZONECUT, "serve", EXAMPLE, "--listen", "[::]:53"], "::1")
    out = lab.run("dig", "-b", "::1", "@2001:db8::53", "+short", "+tries=1", "mail.example.com")
    assert out == "192.0.2.25\n"


def test_a_reply_larger_than_the_interface_takes_still_arrives(lab: Lab):
    lab.write("test.zone", APEX + "$GENERATE 1-200 big A 192.0.2.$\n")
    lab.zonecut("127.0.0.1", f"max-udp-size = 4096\n{ZONE}")
    lab.run("ip", "link", "set", "lo", "mtu", "1500")
    try:
        out = lab.run("dig", "@127.0.0.1", "big.test", "+bufsize=4096", "+ignore", "+tries=1")
    finally:
        lab.run("ip", "link", "set", "lo", "mtu", "65536")
    assert "ANSWER: 200" in out
