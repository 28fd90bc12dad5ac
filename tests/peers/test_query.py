"""`zonecut query` with the options of dig, against BIND."""

from lab import APEX, ZONECUT, Lab

SERVER = "127.0.0.2"


def start(lab: Lab) -> None:
    lab.write("key", lab.run("tsig-keygen", "k"))
    lab.write("zone", f"{APEX}$GENERATE 1-3000 h$ TXT some-text-to-fill-messages\n")
    lab.run(
        *("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"),
        *("-nodes", "-subj", "/CN=ns.test", "-addext", "subjectAltName=DNS:ns.test"),
        *("-addext", "basicConstraints=CA:FALSE", "-keyout", "key.pem", "-out", "cert.pem"),
    )
    lab.bind(
        SERVER,
        f'server-id "ns7"; listen-on tls own {{ {SERVER}; }};'
        f"listen-on tls own http default {{ {SERVER}; }};",
        f'include "{lab.folder}/key"; tls own {{ key-file "key.pem"; cert-file "cert.pem"; }};\n'
        'zone "test" { type primary; file "zone"; allow-transfer { key k; };'
        "allow-update { key k; }; };",
    )


def test_query_gets_from_bind_what_dig_gets(lab: Lab):
    start(lab)
    for owner in ("one", "two"):
        script = f"server {SERVER}\nzone test\nadd {owner}.test 60 TXT x\nsend\n"
        lab.run("nsupdate", "-k", "key", stdin=script)
    trust = "+tls-ca=cert.pem +tls-hostname=ns.test"
    for words, count in (
        ("h1.test TXT +norec +tcp", 1),
        (f"h1.test TXT +tls {trust}", 1),
        (f"h1.test TXT +https=/dns-query {trust}", 1),
        ("-c CH -t TXT id.server", 1),
        ("test AXFR", 3005),
        ("test IXFR=1", 8),
        ("test IXFR=3", 1),
        ("test IXFR=3 +notcp", 1),
    ):
        common = [f"@{SERVER}", "+noall", "+answer", *words.split()]
        common += [] if "CH" in words else ["-k", "key"]
        ours, theirs = lab.run(ZONECUT, "query", *common), lab.run("dig", *common)
        assert ours.split() == theirs.split(), words
        assert len(ours.splitlines()) == count, words
    assert "NSID 6e7337 (ns7)" in lab.run(ZONECUT, "query", f"@{SERVER}", "+nsid", "test")
