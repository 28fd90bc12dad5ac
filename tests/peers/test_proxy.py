"""Behind dnsdist, which names its clients with PROXY headers."""

import dns.message
import dns.query
import dns.rcode
import pytest
from lab import APEX, ZONECUT, Lab

PROXY, SERVER, FRIEND, STRANGER = "127.0.0.9", "127.0.0.2", "127.0.0.21", "127.0.0.22"
DNSDIST = ["dnsdist", "--supervised", "--disable-syslog", "-C", "dnsdist.conf"]
BACKENDS = {
    "clear": f'address="{SERVER}:53"',
    "tls": f'address="{SERVER}:853", tls="openssl", subjectName="ns.test", caStore="cert.pem"',
}


def certify(lab: Lab) -> None:
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    names = "-subj /CN=ns.test -addext subjectAltName=DNS:ns.test -keyout key.pem -out cert.pem"
    lab.run(*request.split(), *names.split())


@pytest.mark.parametrize("backend", BACKENDS)
def test_dnsdists_clients_have_their_own_rights(lab: Lab, backend: str) -> None:
    certify(lab)
    lab.write("zone", f"{APEX}* A 192.0.2.80\n")
    upstream = [ZONECUT, "serve", "--zone", "far=zone", "--listen", "127.0.0.1:54"]
    lab.start("upstream", upstream, "127.0.0.1", 54)
    lab.zonecut(
        SERVER,
        f'proxy-from = ["{PROXY}"]\nlisten-tls = ["{SERVER}:853"]\n'
        'certificate = "cert.pem"\nprivate-key = "key.pem"\n'
        f'[resolver]\nallow = ["{FRIEND}"]\ndnssec = false\n'
        '[[resolver.forward]]\nname = "."\nservers = ["127.0.0.1:54"]\n'
        f'[[zone]]\nname = "example"\nfile = "zone"\nallow-transfer = ["{FRIEND}"]\n',
    )
    lab.write(
        "dnsdist.conf",
        f'setSecurityPollSuffix("")\nsetLocal("{PROXY}:53")\n'
        f'newServer({{{BACKENDS[backend]}, source="{PROXY}", useProxyProtocol=true,'
        ' checkName="example.", checkType="SOA", mustResolve=true})\n',
    )
    lab.start("dnsdist", DNSDIST, PROXY)
    # Its health checks have the LOCAL command.
    lab.await_log("dnsdist", "as 'up'")

    for send in (dns.query.udp, dns.query.tcp):
        for source, name, expected in [
            (STRANGER, "www.example", dns.rcode.NOERROR),
            (STRANGER, "www.far", dns.rcode.REFUSED),
            (FRIEND, f"{send.__name__}.far", dns.rcode.NOERROR),
        ]:
            reply = send(dns.message.make_query(name, "A"), PROXY, timeout=5, source=source)
            assert reply.rcode() == expected
    assert "192.0.2.80" in lab.run("dig", f"@{PROXY}", "-b", FRIEND, "example", "AXFR")
    assert "failed" in lab.run("dig", f"@{PROXY}", "-b", STRANGER, "example", "AXFR")
    lab.await_log("zonecut", f"from {STRANGER} gets REFUSED")


def test_dnsdist_keeps_a_backend_over_https_up(lab: Lab) -> None:
    certify(lab)
    lab.write("zone", APEX)
    lab.zonecut(
        SERVER,
        f'proxy-from = ["{PROXY}"]\nlisten-https = ["{SERVER}:443"]\n'
        'certificate = "cert.pem"\nprivate-key = "key.pem"\n'
        f'[[zone]]\nname = "example"\nfile = "zone"\nallow-query = ["{FRIEND}"]\n',
    )
    lab.write(
        "dnsdist.conf",
        f'setSecurityPollSuffix("")\nsetLocal("{PROXY}:53")\n'
        f'newServer({{address="{SERVER}:443", tls="openssl", subjectName="ns.test",'
        f' caStore="cert.pem", source="{PROXY}", dohPath="/dns-query",'
        " addXForwardedHeaders=true})\n",
    )
    lab.start("dnsdist", DNSDIST, PROXY)
    lab.await_log("dnsdist", "as 'up'")
    for source, expected in [(FRIEND, dns.rcode.NOERROR), (STRANGER, dns.rcode.REFUSED)]:
        query = dns.message.make_query("example", "SOA")
        assert dns.query.udp(query, PROXY, timeout=5, source=source).rcode() == expected
    assert "proxy-from" not in lab.log("zonecut")
