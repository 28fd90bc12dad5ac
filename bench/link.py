"""AF_XDP beside the socket path, over one veth pair between two network namespaces.

Each core does the kernel's work for its own end of the link, as it would with real cards: the
server's end receives in a kernel thread on the server's core, and the client's end by RPS.
"""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path

import servers
from processes import LOAD_CPU, SERVER_CPU, Contender, await_answers, running
from querying import Figures, generator, measure
from workloads import Workload

ADDRESS, PORT = "198.18.0.1", 53
SERVER_END = f"""address add {ADDRESS}/24 dev server
link set server up
neighbour add 198.18.0.2 lladdr 02:00:00:00:00:02 dev server
route add 198.19.0.0/16 via 198.18.0.2
"""


def set_device(pid: int, setting: str, value: str) -> None:
    """/sys shows the devices of the namespace that mounted it."""
    script = f"mount -t sysfs sysfs /sys && echo {value} > /sys/class/net/{setting}"
    subprocess.run(
        ["nsenter", "-t", str(pid), "-n", "unshare", "-m", "sh", "-c", script], check=True
    )


def receive_on_server_core() -> None:
    subprocess.run(["ethtool", "-K", "server", "gro", "on"], check=True)
    set_device(os.getpid(), "server/threaded", "1")
    for name in Path("/proc").glob("[0-9]*/comm"):
        if name.exists() and name.read_text().startswith("napi/server"):
            os.sched_setaffinity(int(name.parent.name), {int(SERVER_CPU)})


def busy_seconds() -> float:
    """Of the server's core, whoever used it."""
    lines = (line.split() for line in Path("/proc/stat").read_text().splitlines())
    user, nice, system, _, _, hard, soft = map(
        int, next(w for w in lines if w[0] == f"cpu{SERVER_CPU}")[1:8]
    )
    return (user + nice + system + hard + soft) / os.sysconf("SC_CLK_TCK")


def compare(options: argparse.Namespace, workload: Workload) -> dict[str, Figures]:
    load, probes = generator("link"), [next(workload.messages())]
    contenders = {name: Contender(name, PORT, 0) for name in ["zonecut", "sockets"]}
    with (
        subprocess.Popen(["unshare", "-n", "cat"], stdin=subprocess.PIPE) as client,
        tempfile.TemporaryDirectory() as folder,
    ):
        while os.readlink(f"/proc/{client.pid}/ns/net") == os.readlink("/proc/self/ns/net"):
            time.sleep(0.01)
        enter, work = ["nsenter", "-t", str(client.pid), "-n"], Path(folder)
        ends = (
            "server address 02:00:00:00:00:01 type veth peer name client address 02:00:00:00:00:02"
        )
        subprocess.run(f"ip link add {ends} netns {client.pid}".split(), check=True)
        subprocess.run([*enter, "ip", "link", "set", "client", "up"], check=True)
        # With this, all that the client sends goes through the ring of the server's end.
        subprocess.run(
            [*enter, "ethtool", "-K", "client", "tso", "off"], check=True, capture_output=True
        )
        subprocess.run(["ip", "-batch", "-"], input=SERVER_END, text=True, check=True)
        set_device(client.pid, "client/queues/rx-0/rps_cpus", f"{1 << int(LOAD_CPU):x}")

        zones = "".join(servers.ZONE.format(name, path) for name, path in workload.zones.items())
        for c in [*contenders.values()] * options.rounds:
            keys = 'xdp = ["server"]\n' if c.name == "zonecut" else ""
            command = servers.zonecut(options.binary, work, PORT, keys + zones, ADDRESS)
            with running(command, SERVER_CPU, work / "log") as process:
                c.pid = process.pid
                await_answers(process, PORT, probes, work / "log", ADDRESS)
                receive_on_server_core()
                before, seconds = busy_seconds(), options.seconds
                row = measure(c, [*enter, load, str(PORT), str(workload.queries), str(seconds)])
                core = (busy_seconds() - before) / (row["qps"] * seconds) * 1e6
                c.rounds.append(row | {"core_us": core})
    return {n: {figure: c.median(figure) for figure in c.rounds[0]} for n, c in contenders.items()}
