"""AF_XDP on one end of a veth pair. The other end is in a network namespace of the client's."""

import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path

import pytest
from lab import APEX, ZONECUT, Lab, eventually

ADDRESSES = ["192.0.2.1", "192.0.2.9", "2001:db8::1"]
ZONE = '[[zone]]\nname = "example"\nfile = "zone"\nallow-update = ["192.0.2.2"]\n'
Client = Callable[..., str]


@pytest.fixture
def client(lab: Lab) -> Iterator[Client]:
    with subprocess.Popen(["unshare", "--net", "cat"], stdin=subprocess.PIPE) as holder:
        theirs = Path(f"/proc/{holder.pid}/ns/net")
        eventually(lambda: theirs.readlink() != Path("/proc/self/ns/net").readlink())

        def run(*command: str, stdin: str = "") -> str:
            return lab.run("nsenter", f"--net={theirs}", *command, stdin=stdin)

        def ip(end: Client, name: str, *addresses: str) -> None:
            lines = [f"address add {a} dev {name}" + " nodad" * (":" in a) for a in addresses]
            end("ip", "-batch", "-", stdin="\n".join([*lines, f"link set {name} up", ""]))

        queues = "numrxqueues 3 numtxqueues 3"
        pair = f"ip link add own {queues} type veth peer name other {queues} netns {holder.pid}"
        lab.run(*pair.split())
        ip(lab.run, "own", "192.0.2.1/24", "192.0.2.9/24", "2001:db8::1/64")
        ip(run, "other", "192.0.2.2/24", "2001:db8::2/64")
        lab.write("zone", f"{APEX}www A 192.0.2.80\n$GENERATE 1-70 big AAAA ::$\n")
        yield run
        lab.run("ip", "link", "delete", "own")


def serve(lab: Lab, keys: str) -> subprocess.Popen[bytes]:
    listen = 'listen = ["0.0.0.0:53", "[::]:53"]\nthreads = 2\nmax-udp-size = 4096\n'
    lab.write("z.toml", f'[server]\n{listen}xdp = ["own"]\n{keys}')
    # As the guide has it: with the capabilities that it names, and no others.
    rights = "--bounding-set=-all,+bpf,+ipc_lock,+net_admin,+net_raw,+net_bind_service"
    return lab.start("zonecut", ["setpriv", rights, ZONECUT, "serve", "-c", "z.toml"], "127.0.0.1")


def datagrams(lab: Lab) -> int:
    """How many have passed this namespace's own UDP stack."""
    lines = lab.run("nstat", "-asz", "Udp*InDatagrams", "Udp*OutDatagrams").splitlines()[1:]
    return sum(int(line.split()[1]) for line in lines)


def test_queries_go_past_the_kernel_and_all_else_through_it(lab: Lab, client: Client) -> None:
    server = serve(lab, ZONE)
    lab.write("batch", "www.example\n" * 2500)
    before = datagrams(lab)
    for address in ADDRESSES:
        assert client("dig", f"@{address}", "+short", "-f", "batch") == "192.0.2.80\n" * 2500
    assert datagrams(lab) == before
    for address in ADDRESSES:
        dig = ["dig", f"@{address}", "+short", "+tries=1"]
        assert client(*dig, "+tcp", "www.example") == "192.0.2.80\n"
        assert client(*dig, "+bufsize=4096", "+ignore", "big.example", "AAAA").count("::") == 70
        fragmented = f"+ednsopt=65001:{'00' * 1600}"
        assert client("kdig", f"@{address}", "+short", fragmented, "www.example") == "192.0.2.80\n"
    client("nsupdate", stdin="server 192.0.2.1\nzone example\nadd new.example 60 TXT t\nsend\n")
    assert client("dig", "@2001:db8::1", "+short", "new.example", "TXT") == '"t"\n'

    assert "xdp" in lab.run("ip", "link", "show", "own")
    lab.kill(server)
    eventually(lambda: "xdp" not in lab.run("ip", "link", "show", "own"))
    serve(lab, ZONE)
    assert client("dig", "@192.0.2.1", "+short", "www.example") == "192.0.2.80\n"


def test_recursion_is_answered_from_the_address_that_was_asked(lab: Lab, client: Client) -> None:
    lab.write("wild", f"{APEX}* A 192.0.2.80\n")
    upstream = [ZONECUT, "serve", "--zone", "example=wild", "--listen", "127.0.0.1:54"]
    lab.start("upstream", upstream, "127.0.0.1", 54)
    allow = 'allow = ["192.0.2.2", "2001:db8::2"]\ndnssec = false\n'
    serve(lab, f'[resolver]\n{allow}[[resolver.forward]]\nname = "."\nservers = ["127.0.0.1:54"]')
    for host, address in [*enumerate(ADDRESSES)] * 2:
        answer = client("dig", f"@{address}", "+short", "+tries=1", f"h{host}.example")
        assert answer == "192.0.2.80\n"


@pytest.mark.usefixtures("client")
def test_what_is_lacking_is_named(lab: Lab) -> None:
    def fails(interface: str, listen: str, *before: str) -> str:
        lab.write("other.toml", f'[server]\nlisten = ["{listen}:5353"]\nxdp = ["{interface}"]')
        return lab.run(*before, ZONECUT, "serve", "-c", "other.toml", check=False)

    assert "cannot find the interface" in fails("nothing", "0.0.0.0")
    assert "not an Ethernet" in fails("lo", "0.0.0.0")
    assert "no address" in fails("own", "127.0.0.1")
    assert "CAP_BPF" in fails("own", "0.0.0.0", "setpriv", "--bounding-set=-all")
    serve(lab, ZONE)
    assert "another XDP program" in fails("own", "0.0.0.0")


def test_a_server_that_replaces_another_takes_the_interface(lab: Lab, client: Client) -> None:
    old = serve(lab, ZONE)
    lab.spawn("zonecut", [ZONECUT, "serve", "-c", "z.toml", "--replace"])
    dig = ["dig", "@192.0.2.1", "+short", "+tries=1", "www.example"]
    while old.poll() is None:
        assert client(*dig) == "192.0.2.80\n"
    before = datagrams(lab)
    assert (old.returncode, client(*dig), datagrams(lab)) == (0, "192.0.2.80\n", before)
