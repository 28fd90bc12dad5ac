"""Answers from a cache over HTTPS and QUIC, and new connections, all with one P-256 certificate."""

import argparse
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

import resolving
import servers
import workloads
from processes import SERVER_CPU, Contender, await_answers, running
from querying import Figures, generator, measure

NAMES = 4000

# What each transport adds to a server's port for UDP.
TLS, HTTPS, QUIC = 100, 200, 300

# The generator, its transport, how many connections it has, and how many queries on each.
LOADS = {
    "https": ("https", HTTPS, [8, 32]),
    "https-single": ("https", HTTPS, [128, 1]),
    "quic": ("quic", QUIC, [8, 32]),
    "quic-single": ("quic", QUIC, [128, 1]),
    "tls-connections": ("handshakes", TLS, [16]),
    "quic-connections": ("quic", QUIC, [16, 0]),
}


def certificate(folder: Path) -> tuple[Path, Path]:
    chain, key = folder / "cert.pem", folder / "key.pem"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    subprocess.run(
        [*request.split(), "-keyout", key, "-out", chain], check=True, capture_output=True
    )
    return chain, key


def command(server: str, binary: str, work: Path, port: int, chain: Path, key: Path) -> list[str]:
    """dnsdist answers from its packet cache, which it fills from the server that has the names."""
    tls, https, quic = port + TLS, port + HTTPS, port + QUIC
    hints = servers.written(work / "root.hints", workloads.HINTS)
    if server == "zonecut":
        body = (
            f'listen-tls = ["127.0.0.1:{tls}"]\nlisten-https = ["127.0.0.1:{https}"]\n'
            f'listen-quic = ["127.0.0.1:{quic}"]\ncertificate = "{chain}"\nprivate-key = "{key}"\n'
            f'[resolver]\nroot-hints = "{hints}"\nquery-loopback = true\ndnssec = false\n'
        )
        return servers.zonecut(binary, work, port, body)
    if server == "unbound":
        line = servers.recursive(server, binary, work, port, None)
        with (work / "unbound.conf").open("a") as file:
            file.write(
                f" interface: 127.0.0.1@{tls}\n interface: 127.0.0.1@{https}\n tls-port: {tls}\n"
                f" https-port: {https}\n tls-service-pem: {chain}\n tls-service-key: {key}\n"
                " incoming-num-tcp: 1000\n"
            )
        return line
    if server == "bind":
        config = (
            f'tls own {{ cert-file "{chain}"; key-file "{key}"; }};\ncontrols {{ }};\n'
            f'options {{ directory "{work}"; pid-file none; session-keyfile none;'
            f" listen-on port {port} {{ 127.0.0.1; }}; listen-on-v6 {{ none; }};"
            f" listen-on port {tls} tls own {{ 127.0.0.1; }}; tcp-clients 1000;"
            " tcp-listen-queue 1024;"
            f" listen-on port {https} tls own http default {{ 127.0.0.1; }};"
            " allow-recursion { 127.0.0.0/8; }; dnssec-validation no; minimal-responses yes;"
            f' empty-zones-enable no; }};\nzone "." {{ type hint; file "{hints}"; }};\n'
        )
        return ["named", "-g", "-n", "1", "-c", servers.written(work / "named.conf", config)]
    config = (
        f'setLocal("127.0.0.1:{port}")\nsetSecurityPollSuffix("")\nsetMaxTCPClientThreads(1)\n'
        f'addTLSLocal("127.0.0.1:{tls}", "{chain}", "{key}")\n'
        f'addDOHLocal("127.0.0.1:{https}", "{chain}", "{key}", "/dns-query")\n'
        f'newServer("{workloads.ROOT_ADDRESS}"):setUp()\n'
        'getPool(""):setCache(newPacketCache(100000))\n'
    )
    path = servers.written(work / "dnsdist.conf", config)
    return ["dnsdist", "--supervised", "--disable-syslog", "-C", path]


def compare(options: argparse.Namespace) -> dict[str, Figures]:
    """A client's share of the work is as large as the server's, so `core_us` counts for most."""
    program, offset, shape = LOADS[options.workload]
    names = options.servers or ("zonecut" if offset == QUIC else "zonecut,unbound,bind,dnsdist")
    if offset == QUIC and names != "zonecut":
        sys.exit("none of the peers has QUIC")
    load, workload = generator(program), workloads.prepare("cached", options.size)
    messages = list(islice(workload.messages(), NAMES))
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        stack.enter_context(resolving.authorities(workload, scratch))
        pair, queries, contenders = certificate(scratch), scratch / "queries.bin", []
        # The ID is zero, as RFC 8484 and RFC 9250 have it.
        queries.write_bytes(b"".join(len(m).to_bytes(2) + bytes(2) + m[2:] for m in messages))

        def run(c: Contender, seconds: float) -> Figures:
            return measure(c, [load, *map(str, [c.port + offset, queries, seconds, *shape])])

        for port, name in enumerate(names.split(","), 5301):
            (work := scratch / name).mkdir()
            line = command(name, options.binary, work, port, *pair)
            process = stack.enter_context(running(line, SERVER_CPU, work / "log"))
            await_answers(process, port, messages, work / "log")
            contenders.append(Contender(name, port, process.pid))
            # A cache may keep each transport's replies apart.
            run(contenders[-1], 1.5 * options.seconds)
        for _ in range(options.rounds):
            for c in contenders:
                c.rounds.append(run(c, options.seconds))
        return {
            c.name: {
                "core_us": c.median("cpu_us"),
                "qps": c.median("qps"),
                "user_us": c.median("user_us"),
                "MiB": c.mebibytes(),
            }
            for c in contenders
        }
