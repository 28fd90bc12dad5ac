"""What takes root and a network of one's own: interfaces that change, and another user."""

import socket
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pytest
from lab import APEX, ZONECUT, Lab, answers, ask, eventually

SERVER = "127.0.0.2"
ZONE = '[[zone]]\nname = "example"\nfile = "zone"\n'


@pytest.fixture
def open_lab() -> Iterator[Lab]:
    """In a folder that another user may read."""
    with tempfile.TemporaryDirectory() as folder, Lab(Path(folder)) as lab:
        lab.folder.chmod(0o755)
        lab.write("zone", APEX)
        yield lab


def test_interfaces_are_followed_beside_a_stub_by_a_user_without_root(open_lab: Lab) -> None:
    lab, added = open_lab, ["198.51.100.7", "2001:db8:7::7"]
    lab.write("z.toml", f'[server]\nlisten = ["*:53"]\nuser = "nobody"\n{ZONE}')
    with socket.create_server(("127.0.0.53", 53)):
        old = lab.start("zonecut", [ZONECUT, "serve", "-c", "z.toml"], "127.0.0.1")
        for address in added:
            lab.run("ip", "address", "add", address, "dev", "lo")
        try:
            eventually(lambda: all(map(answers, added)))
            lab.spawn("zonecut", [ZONECUT, "serve", "-c", "z.toml", "--replace"])
            assert old.wait(20) == 0
            assert all(map(answers, added))
        finally:
            for address in added:
                lab.run("ip", "address", "delete", address, "dev", "lo")
        eventually(lambda: lab.log("zonecut").count("has left its interface") == 2)


def test_a_key_for_root_alone_stops_no_reload_and_is_renewed_by_replacing(open_lab: Lab) -> None:
    def renew() -> None:
        request = (
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=ns"
        )
        lab.run(
            *request.split(), "-addext", "subjectAltName=DNS:ns", "-keyout", "key", "-out", "ca"
        )
        (lab.folder / "key").chmod(0o600)

    def is_shown(option: str) -> bool:
        query = ["query", f"@{SERVER}", "example", "SOA", option, "--tls-name=ns", "--tls-ca=ca"]
        return "NOERROR" in lab.run(ZONECUT, *query, check=False)

    lab, doors = open_lab, {"tls": 853, "https": 443, "quic": 853}
    renew()
    keys = "".join(f'listen-{name} = ["{SERVER}:{port}"]\n' for name, port in doors.items())
    pair = 'user = "nobody"\ncertificate = "ca"\nprivate-key = "key"\n'
    old = lab.zonecut(SERVER, keys + pair + ZONE)
    assert all(is_shown(f"--{name}") for name in doors)
    renew()
    lab.write("zone", APEX.replace(" 1 3600", " 2 3600"))
    assert "stays as it was at the start" in lab.run(ZONECUT, "reload", "-c", "zonecut.toml")
    assert ask(SERVER, "example", "SOA").answer[0][0].serial == 2
    assert not is_shown("--tls")
    lab.spawn("zonecut", [ZONECUT, "serve", "-c", "zonecut.toml", "--replace"])
    assert old.wait(20) == 0
    assert all(is_shown(f"--{name}") for name in doors)
