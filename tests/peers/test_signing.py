"""Zones that zonecut signs, as BIND's and ldns's verifiers and Unbound see them."""

import os
import pty
import random
import re
import subprocess
import threading
from contextlib import suppress

import dns.flags
import dns.message
import dns.query
import dns.update
import pytest
from lab import APEX, ZONECUT, Lab, answers, ask, eventually
from zones import random_name, random_zone

SERVER, PEER = "127.0.0.2", "127.0.0.3"
ORIGIN = "example."
ZONE = '[[zone]]\nname = "example"\nfile = "zone"\nsign = true\n'
OPEN = 'allow-update = ["127.0.0.0/8"]\nallow-transfer = ["127.0.0.0/8"]\n'
DATA = ["A 192.0.2.1", "TXT text", "NS ns.example.net.", "DNAME example.net.", "CNAME example.net."]


def verify(lab: Lab, *options: str, clock: tuple[str, ...] = ()) -> str:
    text = lab.run("dig", f"@{SERVER}", ORIGIN, "AXFR", "+onesoa", "+nocmd", "+nostats")
    file = lab.write("transferred", text)
    if not clock:  # BIND's allocator hangs under faketime.
        lab.run("dnssec-verify", *options, "-o", ORIGIN, file)
    # This one takes data below a DNAME for authoritative, so it is given the zone without.
    records = [line.split() for line in text.splitlines() if line]
    hiding = tuple(f".{r[0].lower()}" for r in records if r[3] == "DNAME")
    shown = [" ".join(r) for r in records if not r[0].lower().endswith(hiding)]
    lab.run(*clock, "ldns-verify-zone", lab.write("shown", "\n".join(shown) + "\n"))
    return text


def update_at_random(rng: random.Random) -> None:
    update = dns.update.UpdateMessage(ORIGIN)
    for _ in range(rng.randint(1, 3)):
        name = f"{rng.choice('abc')}.{random_name(rng, ORIGIN, 'abc', 2)}"
        if rng.random() < 0.4:
            update.delete(name)
        else:
            update.add(name, 300, *rng.choice(DATA).split(" ", 1))
    assert dns.query.tcp(update, SERVER, timeout=5).rcode() == 0


def dnssec(lab: Lab, *words: str) -> str:
    return lab.run(ZONECUT, "dnssec", *words, "-c", "zonecut.toml")


@pytest.mark.parametrize(
    ("denial", "algorithm"),
    [("nsec", "ed25519"), ("nsec3", "ecdsap256sha256"), ("nsec3-opt-out", "rsasha256")],
)
def test_verifiers_accept_the_zone_after_updates_and_a_kill(
    lab: Lab, denial: str, algorithm: str
) -> None:
    rng = random.Random(denial)
    lab.write("zone", random_zone(rng, ORIGIN, "abc"))
    config = f'{ZONE}{OPEN}denial = "{denial}"\nsign-algorithm = "{algorithm}"\n'
    for _ in range(3):
        server = lab.zonecut(SERVER, config)
        for _ in range(4):
            verify(lab)
            for _ in range(20):
                update_at_random(rng)
        threading.Timer(0.05, lab.kill, [server]).start()
        with suppress(OSError, EOFError):
            for _ in range(10_000):
                update_at_random(rng)
        server.wait()
    lab.zonecut(SERVER, config)
    verify(lab)


@pytest.mark.parametrize("denial", ["nsec", "nsec3"])
def test_unbound_validates_what_is_signed_here(lab: Lab, denial: str) -> None:
    lab.write("zone", f"{APEX}www A 192.0.2.1\n*.w TXT wild\nold DNAME w\nx.empty TXT t\n")
    lab.zonecut(SERVER, f'{ZONE}{OPEN}denial = "{denial}"\n')
    lab.run("nsupdate", stdin=f"server {SERVER}\nzone example\nadd x.new.example 60 TXT t\nsend\n")
    ds = dnssec(lab, "status").split("for the parent: ")[1].strip()
    config = (
        f'server:\n interface: {PEER}\n username: ""\n chroot: ""\n pidfile: ""\n use-syslog: no\n'
        f' trust-anchor: "{ds}"\n do-not-query-localhost: no\n'
        f"stub-zone:\n name: example\n stub-addr: {SERVER}\n"
    )
    lab.start("unbound", ["unbound", "-d", "-c", str(lab.write("unbound.conf", config))], PEER)
    for host in ["www", "a.w", "a.old", "empty", "no", "new", "x.new", "y.new"]:
        for rtype in ["A", "TXT"]:
            query = dns.message.make_query(f"{host}.example", rtype, want_dnssec=True)
            assert dns.query.tcp(query, PEER, timeout=5).flags & dns.flags.AD, (host, rtype)


@pytest.mark.parametrize(
    "keys",
    [
        ["13 -f KSK", "13"],
        ["15 -f KSK"],
        ["8 -b 2048 -f KSK", "8 -b 1024"],
        ["14 -f KSK", "14"],
        ["10 -f KSK", "10"],
    ],
)
def test_a_zone_moves_here_with_binds_keys(lab: Lab, keys: list[str]) -> None:
    stems = [lab.run("dnssec-keygen", "-q", "-a", *key.split(), ORIGIN).strip() for key in keys]
    lab.write("plain", f"{APEX}www A 192.0.2.1\n")
    lab.run("dnssec-signzone", "-q", "-S", "-z", "-3", "ab", "-o", ORIGIN, "-f", "zone", "plain")
    assert "warning" not in lab.run(ZONECUT, "check", "zone")
    lab.zonecut(SERVER, ZONE + OPEN)
    lab.await_log("zonecut", "zonecut dnssec import")

    dnssec(lab, "import", "example", *(f"{stem}.private" for stem in stems))
    lab.run(ZONECUT, "reload", "-c", "zonecut.toml")
    text = verify(lab, "-z")
    ds = lab.run("dnssec-dsfromkey", "-2", f"{stems[0]}.key").split()[-1]
    assert ds.lower() in dnssec(lab, "status").lower()
    for stem in stems:
        key = (lab.folder / f"{stem}.key").read_text().splitlines()[-1].split()[6]
        assert key in text

    lab.run(
        ZONECUT,
        "sign",
        "plain",
        "--origin",
        ORIGIN,
        "--opt-out",
        *(f"--key={stem}" for stem in stems),
    )
    lab.run("dnssec-verify", "-z", "-o", ORIGIN, "plain.signed")


def test_the_server_renews_and_rolls_over_across_long_stops(lab: Lab) -> None:
    lab.write("zone", f"{APEX}www A 192.0.2.1\n")
    lab.kill(lab.zonecut(SERVER, ZONE + OPEN))
    signers, sizes = [], []
    for days in [10, 60, 91, 92, 93, 110, 111, 400]:
        clock = ("faketime", f"+{days} days")
        server: subprocess.Popen[bytes] = lab.start(
            "zonecut", [*clock, ZONECUT, "serve", "-c", "zonecut.toml"], SERVER
        )
        signers += re.findall(r"RRSIG\s+A 13 2 300 \d+ \d+ (\d+)", verify(lab, clock=clock))
        sizes.append(len(ask(SERVER, ORIGIN, "DNSKEY").answer))
        lab.kill(server)
        eventually(lambda: not answers(SERVER))
    assert sizes == [2, 2, 3, 3, 3, 3, 2, 3]
    assert len(set(signers[:5])) == len(set(signers[5:])) == 1
    assert signers[0] != signers[-1]


def test_signing_shows_its_progress_on_a_terminal_and_nowhere_else(lab: Lab) -> None:
    def shown(hosts: int) -> bytes:
        lab.write("zone", f"$ORIGIN {ORIGIN}\n{APEX}$GENERATE 1-{hosts} h$ TXT x\n")
        ours, theirs = pty.openpty()
        env = os.environ | {"TERM": "xterm"}
        with subprocess.Popen(command, cwd=lab.folder, stderr=theirs, env=env) as signer:
            os.close(theirs)
            text = b""
            with suppress(OSError):
                while chunk := os.read(ours, 4096):
                    text += chunk
        os.close(ours)
        assert signer.returncode == 0
        return text

    # The bar is for slow work, so the zone grows until this machine is slow at it.
    command = [ZONECUT, "sign", "zone", "--algorithm", "rsasha256"]
    assert any(re.search(rb"signing .* \d+%", shown(4000 << size)) for size in range(8))
    assert "%" not in lab.run(*command)
