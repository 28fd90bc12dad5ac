"""Roll-overs, and moves here in the middle of one, as a validating Unbound sees them."""

import subprocess
from collections.abc import Iterator
from pathlib import Path

import pytest
from lab import ZONECUT, Lab, eventually
from rollover import CHILD, DS_TTL, STEP, Bogus, Served, World, libfaketime, served
from signers import TABLE, WATCH_PARENT, Bind, Knot, Zonecut, ds_of, keygen, stop


@pytest.fixture
def world(lab: Lab) -> Iterator[World]:
    with libfaketime() as faketime:
        yield World(lab, faketime)


def await_change(last: Served) -> None:
    eventually(lambda: served() != last)


@pytest.mark.parametrize("settings", ["", WATCH_PARENT], ids=["confirmed", "watched"])
def test_an_algorithm_roll_over_is_never_bogus(world: World, settings: str) -> None:
    zonecut = Zonecut(world, settings)
    world.register(served().cds)
    if not settings:
        zonecut.dnssec("confirm")
    old = zonecut.run_until(lambda zone: True)
    zonecut.roll_to("ed25519", settings)
    new = zonecut.run_until(lambda zone: zone.algorithms == {15})
    assert old.algorithms == {13} and len(new.keys) == 2 and world.ds == new.cds != old.cds


def test_a_zone_comes_with_short_rsasha1_keys_and_rolls_away_from_them(world: World) -> None:
    lab = world.lab
    keys = keygen(lab, "5 -b 1024 -f KSK"), keygen(lab, "5 -b 1024")
    world.register(ds_of(lab, keys[0]))
    before = serve_signed(world, keys, keys)
    world.probe()
    stop(before)

    zonecut = Zonecut(world, "", keys)
    assert zonecut.run_until(lambda zone: True).signers == {int(keys[1][-5:])}
    zonecut.roll_to("ecdsap256sha256")
    new = zonecut.run_until(lambda zone: zone.algorithms == {13})
    assert len(new.keys) == 2 and world.ds == new.cds


# What happens at the other signer between the start of its roll-over and the move: so many of its
# waits end, and at `ds` the parent's DS is replaced.
MOVES = [
    (Bind, "zsk", ""),
    (Bind, "zsk", "wait"),
    (Bind, "ksk", "wait"),
    (Bind, "ksk", "wait ds"),
    (Bind, "csk", ""),
    (Bind, "csk", "wait"),
    (Bind, "algorithm", ""),
    (Bind, "algorithm", "wait ds"),
    (Knot, "zsk", "wait"),
    (Knot, "ksk", ""),
    (Knot, "ksk", "wait"),
    (Knot, "csk", "wait ds"),
    (Knot, "algorithm", ""),
    (Knot, "algorithm", "wait wait"),
    (Knot, "algorithm", "wait wait ds wait"),
]


@pytest.mark.parametrize(("signer", "kind", "events"), MOVES)
def test_a_zone_moves_here_in_the_middle_of_a_roll_over(
    world: World, signer: type[Bind | Knot], kind: str, events: str
) -> None:
    other = signer(world, is_single=kind == "csk")
    old = served()
    for event in ["roll", *events.split()]:
        world.probe()
        last = served()
        if event == "ds":
            world.register(last.cds)
            other.confirm()
            continue
        if event == "roll":
            other.roll(kind)
        else:
            other.wait(DS_TTL + STEP)
        await_change(last)
    world.probe()
    moved = served()
    other.stop()

    new = (moved.keys | moved.signers) - old.keys
    leaving = {"zsk": old.signers, "ksk": old.keys - old.signers}.get(kind, old.keys)
    assert new and leaving & (moved.keys | moved.signers)
    zonecut = Zonecut(world, WATCH_PARENT, other.keys)
    end = zonecut.run_until(lambda zone: not leaving & (zone.keys | zone.signers))
    assert end.keys >= new | old.keys - leaving and len(end.keys) == 2 and world.ds == end.cds


def serve_signed(
    world: World, published: tuple[str, ...], signing: tuple[str, ...]
) -> subprocess.Popen[bytes]:
    """Serves the zone as BIND's tools sign it."""
    lab = world.lab
    files = ["zone", *(f"{stem}.key" for stem in published)]
    lab.write("keyed", "".join((lab.folder / file).read_text() for file in files))
    lab.run("dnssec-signzone", "-q", "-x", "-N", "increment", "-o", "example", "keyed", *signing)
    return lab.zonecut(CHILD, f'{TABLE}file = "keyed.signed"\n', f"fixed{world.ahead}")


@pytest.mark.parametrize(
    ("steps", "sign"),
    [
        # The keys that are published, and those that sign. KSKs are capitals.
        (["Aa Aa", "Bb Bb"], "SERVFAIL"),
        (["Aa Aa", "Aab Ab"], "SERVFAIL"),
        (["Aab Aa", "Ab Ab"], "lost its keys"),
        (["ABa ABa", "Ba Ba"], "SERVFAIL"),
    ],
    ids=["all swapped", "ZSK used too soon", "ZSK removed too soon", "KSK removed too soon"],
)
def test_a_hasty_roll_over_is_seen_as_bogus(world: World, steps: list[str], sign: str) -> None:
    keys = {name: keygen(world.lab, "13" + " -f KSK" * name.isupper()) for name in "ABab"}

    def serve(step: str) -> subprocess.Popen[bytes]:
        published, signing = (tuple(keys[name] for name in names) for names in step.split())
        world.register(ds_of(world.lab, signing[0]))
        return serve_signed(world, published, signing)

    server = serve(steps[0])
    world.probe()
    stop(server)
    world.wait(STEP)
    serve(steps[1])
    with pytest.raises(Bogus, match=sign):
        for _ in range(DS_TTL // STEP):
            world.probe()
            world.wait(STEP)


def test_knots_keys_of_every_algorithm_are_read_and_its_database_is_left_alone(lab: Lab) -> None:
    def files() -> dict[Path, tuple[int, int]]:
        all_of_them = (lab.folder / "db").rglob("*")
        return {file: (file.stat().st_mtime_ns, file.stat().st_ctime_ns) for file in all_of_them}

    lab.write("zone", "$TTL 60\n@ SOA ns.net. h.net. 1 3600 600 86400 60\n@ NS ns.net.\n")
    for algorithm, size in [(5, 1024), (7, 2048), (8, 1536), (10, 2048), (14, 384), (15, 256)]:
        zone = f"a{algorithm}"
        keymgr = ("keymgr", "-D", "db", zone)
        for role in ("ksk=yes", "ksk=no"):
            lab.run(*keymgr, "generate", f"algorithm={algorithm}", f"size={size}", role)
        theirs = lab.run("dnssec-keygen", "-q", "-a", str(algorithm), zone).split()[-1]
        public_only = lab.run(*keymgr, "import-pub", f"{theirs}.key").split()[0]
        ds = lab.run(*keymgr, "ds").splitlines()[0].split()[-1]
        listing = lab.run(*keymgr, "-e", "list") + lab.run(*keymgr, "dnskey", public_only)
        lab.write("listing", listing)

        (lab.folder / "db/lock.mdb").unlink()
        before = files()
        for keys in (["--key=db"], ["--key=listing", "--key=db/keys"]):
            said = lab.run(ZONECUT, "sign", "zone", "--origin", zone, *keys)
            assert ds.lower() in said.lower() and f"{public_only} (tag" in said
            lab.run("dnssec-verify", "-o", zone, "zone.signed")
            assert (lab.folder / "zone.signed").read_text().count(" IN DNSKEY ") == 3
        assert files() == before
    said = lab.run(ZONECUT, "sign", "zone", "--origin", "other", "--key=db", check=False)
    assert "it has none of `other" in said
