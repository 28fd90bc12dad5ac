"""What takes root and a network of one's own: interfaces that change, and another user."""

import shutil
import socket
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pytest
from lab import APEX, ZONECUT, Lab, answers, ask, eventually

SERVER = "127.0.0.2"
NOBODY = ["setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups"]
# Runs a command as systemd does with ListenStream=53, and perhaps ListenDatagram=53.
MANAGER = """
import os, socket, sys
kinds = [socket.SOCK_STREAM, socket.SOCK_DGRAM][: int(sys.argv[1])]
sockets = [socket.socket(socket.AF_INET6, kind) for kind in kinds]
for one in sockets:
    one.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    one.bind(("::", 53))
    one.set_inheritable(True)
sockets[0].listen()
os.environ.update(LISTEN_PID=str(os.getpid()), LISTEN_FDS=sys.argv[1])
os.execv(sys.argv[2], sys.argv[2:])
"""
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
        lab.await_log("zonecut", "has left its interface", times=2)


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
    program = shutil.copy(ZONECUT, lab.folder / "program")
    for command in ("health", "status", "reload"):
        lab.run(*NOBODY, program, command, "-c", "zonecut.toml")
    renew()
    lab.write("zone", APEX.replace(" 1 3600", " 2 3600"))
    assert "stays as it was at the start" in lab.run(ZONECUT, "reload", "-c", "zonecut.toml")
    assert ask(SERVER, "example", "SOA").answer[0][0].serial == 2
    assert not is_shown("--tls")
    lab.spawn("zonecut", [ZONECUT, "serve", "-c", "zonecut.toml", "--replace"])
    assert old.wait(20) == 0
    assert all(is_shown(f"--{name}") for name in doors)


def test_the_user_changes_only_on_purpose_and_with_the_state_folder(open_lab: Lab) -> None:
    lab, replace = open_lab, [ZONECUT, "serve", "-c", "zonecut.toml", "--replace"]
    old = lab.zonecut(SERVER, f"{ZONE}sign = true\n")
    as_root = (lab.folder / "zonecut.toml").read_text()
    lab.write("zonecut.toml", as_root.replace("[server]", '[server]\nuser = "nobody"'))
    assert "run `chown -R nobody zonecut.state`" in lab.run(*replace, check=False)
    lab.run("chown", "-R", "nobody", "zonecut.state")
    new = lab.spawn("zonecut", replace)
    assert old.wait(20) == 0

    lab.write("zonecut.toml", as_root)
    assert 'set `user = "nobody"`' in lab.run(*replace, check=False)
    assert new.poll() is None
    assert answers(SERVER)
    assert not lab.run("find", "zonecut.state", "-user", "root")


@pytest.mark.parametrize("given", ["1", "2"])
def test_a_managers_sockets_for_both_families_stand_for_both_wildcards(
    lab: Lab, given: str
) -> None:
    lab.write("zone", APEX)
    lab.write("z.toml", f'[server]\nlisten = ["0.0.0.0:53", "[::]:53"]\n{ZONE}')
    serve = [ZONECUT, "serve", "-c", "z.toml"]
    old = lab.start("zonecut", [sys.executable, "-c", MANAGER, given, *serve], SERVER)
    lab.spawn("zonecut", [*serve, "--replace"])
    assert old.wait(20) == 0
    for address in (SERVER, "::1"):
        assert answers(address)
        assert ":53 answers" in lab.run(ZONECUT, "health", address)
    for transport in ("+tcp", "+notcp"):
        lab.run("dig", f"@{SERVER}", "-b", "127.0.0.7", transport, "example", "IXFR=0")
    lab.await_log("zonecut", "from 127.0.0.7 gets REFUSED", times=2)
