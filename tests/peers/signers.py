"""zonecut, BIND and Knot, each as the signer of the zone that `rollover.World` watches.

Unbound, Knot and zonecut share a faked clock. BIND hangs under one, so time passes for it by its
keys' dates being moved back. A signer is stopped while the clock moves, so that it takes the steps
that are due as it starts, and no test depends on when a timer fires.
"""

import json
import re
import subprocess
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

from lab import ZONECUT, Lab, eventually
from rollover import CHILD, DATA_TTL, DAY, DS_TTL, HOUR, ROOT, STEP, Served, World, served

TABLE = '[[zone]]\nname = "example"\nallow-transfer = ["127.0.0.0/8"]\n'
WATCH_PARENT = f'parent-servers = ["{ROOT}"]\n'

# Longer than any of zonecut's waits, so that one which does not heed the parent is caught.
REGISTRAR_DELAY = 3 * DAY


def stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    process.wait(30)


def ds_set(records: list[str]) -> frozenset[str]:
    return frozenset(" ".join(record.split()[-4:]).upper() for record in records)


def keygen(lab: Lab, options: str) -> str:
    """A key that has been in use for a year."""
    dates = "-P now-1y -A now-1y" + " -P sync now-1y" * ("KSK" in options)
    words = f"dnssec-keygen -q -L {HOUR} {dates} -a {options} example".split()
    return lab.run(*words).split()[-1]


def ds_of(lab: Lab, stem: str) -> frozenset[str]:
    return ds_set([lab.run("dnssec-dsfromkey", "-2", stem)])


class Zonecut:
    def __init__(self, world: World, settings: str, keys: tuple[str, ...] = ()) -> None:
        self.world = world
        self.configure(settings)
        if keys:
            print(self.dnssec("import", *keys))
        self._start()

    def configure(self, settings: str) -> None:
        self._watches_parent = WATCH_PARENT in settings
        self.world.lab.write(
            "zonecut.toml",
            f'[server]\nlisten = ["{CHILD}:53"]\nthreads = 1\n'
            f'{TABLE}file = "zone"\nsign = true\n{settings}',
        )

    def dnssec(self, command: str, *words: str) -> str:
        words = ("dnssec", command, "example", *words, "-c", "zonecut.toml")
        return self.world.lab.run(*self.world.faked, ZONECUT, *words)

    def status(self) -> Any:
        return json.loads(self.dnssec("status", "--json"))[0]

    def roll_to(self, algorithm: str, settings: str = "") -> None:
        self.configure(f'{settings}sign-algorithm = "{algorithm}"\n')
        self.world.lab.run(ZONECUT, "reload", "-c", "zonecut.toml")
        self.dnssec("roll")

    def run_until(self, is_done: Callable[[Served], bool]) -> Served:
        """Goes in short steps into each change, and on until no cache is from before it."""
        world, last = self.world, None
        changed, asked, end = world.ahead, None, world.ahead + 45 * DAY
        while True:
            world.probe()
            zone, status = served(), self.status()
            assert not status["problem"] and world.ahead < end, status
            assert zone.cds == ds_set(status["ds"])
            if zone != last:
                print(f"after {world.ahead / HOUR:.1f} hours: {zone}")
                changed, last = world.ahead, zone
            if not zone.cds or zone.cds == world.ds:
                asked = None
            elif asked is None:
                asked = world.ahead
            elif world.ahead >= asked + REGISTRAR_DELAY:
                world.register(zone.cds)
                changed, asked = world.ahead, None
                if not self._watches_parent:
                    self.dnssec("confirm")
            if world.ahead <= changed + DS_TTL:
                self._wait(STEP)
            elif asked is None and is_done(zone):
                return zone
            else:
                dates = [datetime.fromisoformat(key["at"]) for key in status["keys"] if key["at"]]
                due = [int(date.timestamp() - world.now()) for date in dates]
                due += [] if asked is None else [asked + REGISTRAR_DELAY - world.ahead]
                soonest = min([2 * DAY, *(seconds for seconds in due if seconds >= 0)])
                self._wait(max(STEP, soonest - STEP // 2))

    def _wait(self, seconds: int) -> None:
        stop(self._process)
        self.world.wait(seconds)
        self._start()

    def _start(self) -> None:
        command = [*self.world.faked, ZONECUT, "serve", "-c", "zonecut.toml"]
        self._process = self.world.lab.start("zonecut", command, CHILD)


class Bind:
    """Under a `dnssec-policy`, which has taken over keys that were in use."""

    keys = (".",)

    def __init__(self, world: World, is_single: bool) -> None:
        self.world, self._lab = world, world.lab
        self._roles, self._algorithm = ["csk"] if is_single else ["ksk", "zsk"], 13
        self._stems = {
            role: keygen(self._lab, "13" if role == "zsk" else "13 -f KSK") for role in self._roles
        }
        if is_single:  # Without states, BIND would take it for a KSK.
            states = [word for part in "kzrd" for word in (f"-{part}", "omnipresent", "now-1y")]
            self._lab.run("dnssec-settime", "-s", "-g", "omnipresent", *states, self._stems["csk"])
            with (self._lab.folder / f"{self._stems['csk']}.state").open("a") as file:
                file.write("KSK: yes\nZSK: yes\n")
        self._lab.write("rndc.key", self._lab.run("tsig-keygen", "rndc-key"))
        world.register(ds_of(self._lab, self._stems[self._roles[0]]))
        self._start()

    def roll(self, kind: str) -> None:
        if kind == "algorithm":
            self._algorithm = 15
            self.wait(0)
        else:
            self._rndc("-rollover", "-key", self._stems[kind][-5:])

    def confirm(self) -> None:
        for file in self._lab.folder.glob("K*.state"):
            for state, event in [("rumoured", "published"), ("unretentive", "withdrawn")]:
                if f"DSState: {state}" in file.read_text():
                    self._rndc("-checkds", "-key", file.stem[-5:], event)

    def wait(self, seconds: int) -> None:
        def earlier(date: re.Match[str]) -> str:
            form = "%Y%m%d%H%M%S"
            return (datetime.strptime(date[0], form) - timedelta(seconds=seconds)).strftime(form)

        self.stop()
        self.world.wait(seconds)
        for file in self._lab.folder.glob("Kexample.*"):
            file.write_text(re.sub(r"(?<=: )\d{14}\b", earlier, file.read_text()))
        self._start()

    def stop(self) -> None:
        stop(self._process)

    def _rndc(self, *words: str) -> None:
        self._lab.run("rndc", "-k", "rndc.key", "dnssec", *words, "example")

    def _start(self) -> None:
        keys = "".join(
            f"{it} lifetime unlimited algorithm {self._algorithm};" for it in self._roles
        )
        self._process = self._lab.bind(
            CHILD,
            "allow-transfer { any; };",
            'include "rndc.key"; controls { inet 127.0.0.1 allow { any; } keys { rndc-key; }; };\n'
            f"dnssec-policy rolls {{ keys {{ {keys} }}; max-zone-ttl {DATA_TTL};\n"
            f"parent-ds-ttl {DS_TTL}; publish-safety 0; retire-safety 0; }};\n"
            'zone example { type primary; file "zone"; inline-signing yes; dnssec-policy rolls; };',
        )
        eventually(self._is_signed)

    def _is_signed(self) -> bool:
        """BIND answers while it is still signing."""
        file = self._lab.write("axfr", self._lab.run("dig", f"@{CHILD}", "example", "AXFR"))
        verdict = self._lab.run("dnssec-verify", "-z", "-o", "example", file, check=False)
        return "Zone fully signed" in verdict and f"257 3 {self._algorithm} " in file.read_text()


class Knot:
    """With automatic keys. It looks for the DS at the parent itself."""

    keys = ("keys",)

    def __init__(self, world: World, is_single: bool) -> None:
        self.world, self._lab = world, world.lab
        self._is_single, self._algorithm = is_single, "ecdsap256sha256"
        self._start()
        world.register(served().cds)
        self.confirm()
        self.wait(DAY)

    def roll(self, kind: str) -> None:
        if kind == "algorithm":
            self._algorithm = "ed25519"
            self.wait(0)
        else:
            self._knotc("zone-key-rollover", "zsk" if kind == "zsk" else "ksk")

    def confirm(self) -> None:
        def is_seen() -> bool:
            keys = self._lab.run("keymgr", "-D", "keys", "example", "list").splitlines()
            return all(" active=" in key for key in keys if " ready=" in key)

        self.wait(STEP)
        eventually(is_seen)
        self.wait(0)

    def wait(self, seconds: int) -> None:
        self.stop()
        self.world.wait(seconds)
        self._start()

    def stop(self) -> None:
        stop(self._process)

    def _knotc(self, command: str, *words: str) -> None:
        self._lab.run("knotc", "-b", "-c", "knot.conf", command, "example", *words)

    def _start(self) -> None:
        self._process = self._lab.knot(
            CHILD,
            f"remote:\n  - id: root\n    address: {ROOT}\n"
            "acl:\n  - id: all\n    action: transfer\n"
            "submission:\n  - id: root\n    parent: root\n    check-interval: 1\n"
            f"policy:\n  - id: rolls\n    algorithm: {self._algorithm}\n    dnskey-ttl: {HOUR}\n"
            f"    single-type-signing: {'on' if self._is_single else 'off'}\n"
            "    propagation-delay: 60\n    ksk-submission: root\n"
            f"zone:\n  - domain: example\n    file: {self._lab.folder}/zone\n    acl: all\n"
            "    zonefile-sync: -1\n    dnssec-signing: on\n    dnssec-policy: rolls\n",
            prefix=self.world.faked,
        )
        eventually(
            lambda: "RRSIG" in self._lab.run("dig", f"@{CHILD}", "example", "SOA", "+dnssec")
        )
