"""Commands that take a registry's zone from its file, on all usable cores."""

import os
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from workloads import Workload


def checkers(binary: str, zone: Path, _: Path) -> dict[str, list[str]]:
    return {
        "zonecut": [binary, "check", str(zone)],
        "knot": ["kzonecheck", "-o", "test", str(zone)],
        "nsd": ["nsd-checkzone", "test", str(zone)],
    }


def signers(binary: str, zone: Path, work: Path) -> dict[str, list[str]]:
    """With ECDSA P-256 and NSEC3."""

    def keygen(*flags: str) -> str:
        command = ["dnssec-keygen", "-q", "-a", "13", *flags, "test"]
        return subprocess.check_output(command, cwd=work, text=True).strip()

    keys, cores = [keygen("-f", "KSK"), keygen()], len(os.sched_getaffinity(0))
    (work / "knot.conf").write_text(
        f"database:\n  storage: {work}\npolicy:\n  - id: p\n    nsec3: on\n"
        f"    nsec3-iterations: 0\n    nsec3-salt-length: 0\n    signing-threads: {cores}\n"
        f"zone:\n  - domain: test\n    file: {zone}\n    dnssec-signing: on\n    dnssec-policy: p\n"
    )
    return {
        "zonecut": [binary, "sign", str(zone), "--nsec3", "-o", "z", *(f"--key={k}" for k in keys)],
        "knot": ["kzonesign", "-c", "knot.conf", "-o", str(work), "test"],
        # Without -P it would verify all that it has signed, which the others do not.
        "bind": f"dnssec-signzone -q -P -S -3 - -H 0 -n {cores} -o test -f b".split() + [str(zone)],
        "ldns": ["ldns-signzone", "-n", "-t", "0", "-f", "l", str(zone), *keys],
    }


JOBS = {"signing": signers, "checking": checkers}


def compare(
    job: str, names: str | None, binary: str, workload: Workload, rounds: int
) -> dict[str, dict[str, float]]:
    with tempfile.TemporaryDirectory() as folder:
        commands = JOBS[job](binary, workload.zones["test"], Path(folder))
        chosen = names.split(",") if names else list(commands)

        def seconds(name: str) -> float:
            began = time.monotonic()
            subprocess.run(commands[name], cwd=folder, check=True, capture_output=True)
            return time.monotonic() - began

        runs = [{name: seconds(name) for name in chosen} for _ in range(rounds)]
    return {name: {"seconds": statistics.median(run[name] for run in runs)} for name in chosen}
