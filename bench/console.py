"""What an open console costs a server that is asked as fast as it can answer.

The servers differ only in whether they have an API, and in what is polled while they are asked.
"""

import argparse
import http.client
import json
import os
import random
import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from itertools import islice
from pathlib import Path

import servers
from processes import LOAD_CPU, SERVER_CPU, Contender, await_answers, running
from querying import Figures, generator, measure
from servers import API_OFFSET, SECRET
from workloads import Workload

# The filter of the live log, for those that have a console open.
CONSOLES = {"no api": None, "closed": None, "open": "", "filtered": "&name=abc&client=127.1.0.0/16"}

# The machine's speed changes from second to second by more than the cost, so turns are short.
TURN_S, TURNS_IN_ROUND = 0.2, 20


def poll(port: int, wish: str, done: threading.Event) -> int:
    """Asks once a second for all that the console's pages do. Returns how many queries it got."""
    os.sched_setaffinity(0, {int(LOAD_CPU)})
    shown, last, now = 0, None, 0
    with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:

        def get(path: str) -> bytes:
            connection.request("GET", f"/zonecut/v1/{path}", headers={"X-API-Key": SECRET})
            reply = connection.getresponse()
            if reply.status != http.HTTPStatus.OK:
                sys.exit(f"{path} gave {reply.status}: {reply.read().decode()}")
            return reply.read()

        while True:
            # Parsing it all would take time from the load generator.
            after = "limit=1" if last is None else f"after={last}"
            queries = get(f"queries?{after}{wish}")
            shown += queries.count(b'"id":') * (last is not None)
            last = json.loads(b"{" + queries[queries.rindex(b'"last":') :])["last"]
            now = json.loads(get(f"stats?after={now}"))["now"] - 1
            get("problems")
            if done.wait(1):
                return shown


def thread_seconds(pid: int) -> dict[Path, float]:
    stats = Path(f"/proc/{pid}/task").glob("*/schedstat")
    return {stat: int(stat.read_text().split()[0]) / 1e9 for stat in stats}


@contextmanager
def watched(contender: Contender, figures: Figures) -> Iterator[None]:
    wish, done = CONSOLES[contender.name], threading.Event()
    before, began = thread_seconds(contender.pid), time.monotonic()
    with ThreadPoolExecutor() as pool:
        port = contender.port + API_OFFSET
        shown = None if wish is None else pool.submit(poll, port, wish, done)
        try:
            yield
        finally:
            done.set()
        figures["shown"] = shown.result() if shown else 0
    spent = sorted(now - before.get(it, 0) for it, now in thread_seconds(contender.pid).items())
    # The busiest is the UDP worker.
    figures["side_pct"] = 100 * sum(spent[:-1]) / (time.monotonic() - began)


def compare(options: argparse.Namespace, workload: Workload) -> dict[str, Figures]:
    """`of_closed` is the median over the turns of the rate over that with no console open.

    Its cost errs high: after each pause, the live log takes the server to be calm and shows more.
    `side_pct` is the share of the core that goes to answering the polls, which comes on top.
    """
    load, probes, all_ = generator("udp"), list(islice(workload.messages(), 300)), []
    zones = "".join(servers.ZONE.format(name, path) for name, path in workload.zones.items())
    watches: dict[str, Figures] = {name: {} for name in CONSOLES}
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        for port, name in enumerate(CONSOLES, 5301):
            work = scratch / str(port)
            work.mkdir()
            api = "" if name == "no api" else servers.api(port, "read")
            command = servers.zonecut(options.binary, work, port, api + zones)
            process = stack.enter_context(running(command, SERVER_CPU, work / "log"))
            await_answers(process, port, probes, work / "log")
            all_.append(Contender(name, port, process.pid))
        for c in all_:
            stack.enter_context(watched(c, watches[c.name]))
        for turn in range(options.rounds * TURNS_IN_ROUND):
            for c in random.Random(turn).sample(all_, len(all_)):
                c.rounds.append(measure(c, [load, str(c.port), str(workload.queries), str(TURN_S)]))
    closed = next(c for c in all_ if c.name == "closed").rounds
    return {
        c.name: {"qps": c.median("qps")}
        | watches[c.name]
        | {
            "of_closed": statistics.median(
                own["qps"] / other["qps"] for own, other in zip(c.rounds, closed, strict=True)
            )
        }
        for c in all_
    }
