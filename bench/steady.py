"""The latency of each server at one and the same rate."""

import argparse

import workloads
from querying import Figures, generator, measure, started


def compare(options: argparse.Namespace) -> dict[str, Figures]:
    """At half of the slowest server's top rate. The echo server shows the machine's own pauses."""
    load, workload = generator("udp"), workloads.prepare("registry", options.size)
    names = options.servers or "zonecut,nsd,knot,bind,echo"
    with started(names, options.binary, workload) as all_:
        rest = [str(workload.queries), str(options.seconds)]
        rate = min(measure(c, [load, str(c.port), *rest])["qps"] for c in all_) / 2
        for _ in range(options.rounds):
            for c in all_:
                c.rounds.append(measure(c, [load, str(c.port), *rest, str(rate)]))
        return {
            c.name: {"rate": rate}
            | {figure: c.median(figure) for figure in ["p50_us", "p99_us", "cpu_us"]}
            | {"lost": sum(row["lost"] for row in c.rounds)}
            for c in all_
        }
