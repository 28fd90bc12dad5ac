"""Encrypted transports, cookies, metrics, dnstap and privileges, with other people's clients."""

import base64
import os
import re
import signal
import socket
import subprocess
import tempfile
from pathlib import Path

import dns.message
from lab import APEX, Lab, ask, eventually

SERVER, PEER = "127.0.0.2", "127.0.0.3"
ZONE = '[[zone]]\nname = "example"\nfile = "zone"\nallow-transfer = ["127.0.0.0/8"]\n'
ENCRYPTED = (
    f'listen-tls = ["{SERVER}:853"]\nlisten-quic = ["{SERVER}:853"]\n'
    f'listen-https = ["{SERVER}:443"]\ncertificate = "cert.pem"\nprivate-key = "key.pem"\n'
)
TRUST = ["+tls-ca=cert.pem", "+tls-hostname=ns.test"]
SECRET = "000102030405060708090a0b0c0d0e0f"


def prepare(lab: Lab) -> None:
    lab.write("zone", f"{APEX}www A 192.0.2.1\n$GENERATE 1-3000 t$ TXT text\n")
    request = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem"
    lab.run(
        *request.split(), "-subj=/CN=ns.test", f"-addext=subjectAltName=DNS:ns.test,IP:{SERVER}"
    )


def test_dig_and_kdig_get_answers_over_every_transport(lab: Lab) -> None:
    prepare(lab)
    lab.zonecut(SERVER, ENCRYPTED + ZONE)
    ways = ["+tls", "+https", "+https-get"]
    for client, way in [("dig", way) for way in ways] + [("kdig", w) for w in [*ways, "+quic"]]:
        assert lab.run(client, f"@{SERVER}", *TRUST, way, "+short", "www.example") == "192.0.2.1\n"
    for client in ["dig", "kdig"]:
        assert lab.run(client, f"@{SERVER}", "+tls", "example", "AXFR").count("TXT") == 3000


def test_curl_gets_answers_and_the_right_statuses(lab: Lab) -> None:
    prepare(lab)
    lab.zonecut(SERVER, ENCRYPTED + ZONE)
    wire = dns.message.make_query("www.example", "A").to_wire()
    (lab.folder / "query").write_bytes(wire)
    (lab.folder / "large").write_bytes(bytes(65_536))
    encoded = base64.urlsafe_b64encode(wire).decode().rstrip("=")

    def curl(path: str, *options: str) -> str:
        form = "%{http_version} %{http_code} %header{cache-control}"
        url = f"https://{SERVER}{path}"
        common = ["-s", "--noproxy", "*", "--cacert", "cert.pem", "-o", "reply", "-w", form]
        return lab.run("curl", *common, *options, url, check=False).strip()

    post = ["-H", "content-type: application/dns-message", "--data-binary"]
    for words in [[f"/dns-query?dns={encoded}"], ["/dns-query", *post, "@query"]]:
        for option, version in [("--http2", "2"), ("--http1.1", "1.1")]:
            assert curl(*words, option) == f"{version} 200 max-age=300"
            assert "192.0.2.1" in str(dns.message.from_wire((lab.folder / "reply").read_bytes()))
    assert curl("/dns-query?dns=AA") == curl("/dns-query") == "2 400"
    assert curl("/dns-query", "--data-binary", "@query") == "2 415"
    assert curl("/dns-query", "--http1.1", *post, "@large") == "1.1 413"
    assert curl("/dns-query", "-X", "PUT") == "2 405"


def test_bind_transfers_over_tls_in_both_directions(lab: Lab) -> None:
    prepare(lab)
    other = f'[[zone]]\nname = "other"\nprimaries = ["{PEER}"]\n'
    trust = 'tls-name = "ns.test"\ntls-ca = "cert.pem"\n'
    lab.zonecut(SERVER, ENCRYPTED + ZONE + other + trust)
    lab.bind(
        PEER,
        f"listen-on port 853 tls own {{ {PEER}; }};",
        'tls own { key-file "key.pem"; cert-file "cert.pem"; };\n'
        'zone other { type primary; file "zone"; allow-transfer transport tls { any; }; };\n'
        f"zone example {{ type secondary; primaries {{ {SERVER} tls ephemeral; }}; }};",
    )
    eventually(lambda: ask(SERVER, "www.other", "A").answer)
    eventually(lambda: ask(PEER, "www.example", "A").answer)


def test_bind_takes_our_cookie_and_we_take_its(lab: Lab) -> None:
    prepare(lab)
    lab.zonecut(SERVER, f'cookie-secret = "{SECRET}"\n{ZONE}')
    options = f'cookie-secret "{SECRET}"; require-server-cookie yes;'
    lab.bind(PEER, options, 'zone example { type primary; file "zone"; };')

    def dig(server: str, *options: str) -> str:
        return lab.run("dig", "-b", "127.0.0.1", f"@{server}", "+nobadcookie", *options, "example")

    for maker, taker, extra in [(SERVER, PEER, "+noheader-only"), (PEER, SERVER, "+header-only")]:
        cookie = re.findall(r"COOKIE: (\w{48})", dig(maker))[0]
        assert "NOERROR" in dig(taker, f"+cookie={cookie}", extra)
        assert "BADCOOKIE" in dig(taker, f"+cookie={cookie[:-8]}00000000", extra)


def test_promtool_and_dnstap_read_accept_what_is_written(lab: Lab) -> None:
    prepare(lab)
    keys = f'metrics = "{SERVER}:9153"\ndnstap-file = "tap"\n'
    server = lab.zonecut(SERVER, f"{ENCRYPTED}{keys}{ZONE}sign = true\n")
    for way in ["+notcp", "+tls", "+https", "+quic"]:
        lab.run("kdig", f"@{SERVER}", way, "www.example")
    metrics = lab.run("curl", "-sf", "--noproxy", "*", f"http://{SERVER}:9153/metrics")
    assert lab.run("promtool", "check", "metrics", stdin=metrics) == ""
    assert 'zonecut_queries_total{transport="quic",rcode="NOERROR"} 1' in metrics
    server.send_signal(signal.SIGTERM)
    assert server.wait() == 0
    assert len(re.findall(r" A[QR] .* www.example/IN/A", lab.run("dnstap-read", "tap"))) == 8
    assert "192.0.2.1" in lab.run("dnstap-read", "-y", "tap")


def test_every_thread_drops_to_the_user() -> None:
    with tempfile.TemporaryDirectory() as folder, Lab(Path(folder)) as lab:
        os.chmod(folder, 0o755)
        lab.write("zone", APEX)
        server = lab.zonecut(SERVER, f'user = "nobody"\n{ZONE}sign = true\n')
        for thread in Path(f"/proc/{server.pid}/task").iterdir():
            status = dict(
                line.split(":\t", 1) for line in (thread / "status").read_text().splitlines()
            )
            assert set((status["Uid"] + " " + status["Gid"] + " " + status["Groups"]).split()) == {
                "65534"
            }
            assert int(status["CapPrm"], 16) == 0
        assert (lab.folder / "zonecut.state/keys/example.keys").owner() == "nobody"


def test_running_out_of_files_is_survived(lab: Lab) -> None:
    prepare(lab)
    server = lab.zonecut(SERVER, ENCRYPTED + ZONE)
    subprocess.run(["prlimit", f"--pid={server.pid}", "--nofile=40:40"], check=True)
    held = [socket.create_connection((SERVER, port)) for port in [853] * 60 + [443] * 60]
    for way in ["+notcp", "+tcp", "+tls", "+https"]:
        assert lab.run("dig", f"@{SERVER}", way, "+short", "www.example") == "192.0.2.1\n"
    for connection in held:
        connection.close()
