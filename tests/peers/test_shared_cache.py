"""Two resolvers with Redis behind their caches."""

import signal
import subprocess

import pytest
from lab import ZONECUT, Lab, eventually
from tree import HOSTS, PEER, RESOLVER, TABLE, TLD, Tree, ask, verdict

PASSWORD = "p@ss word"
TLS = "--port 0 --tls-port 6379 --tls-cert-file c.pem --tls-key-file k.pem --tls-auth-clients no"
PLAIN = 'shared-cache = "redis://127.0.0.1"\n'
WAYS = {
    "plain": ([], PLAIN),
    "password": (
        ["--requirepass", PASSWORD],
        'shared-cache = "redis://:p%40ss%20word@127.0.0.1/3"',
    ),
    "tls": (
        [*TLS.split(), "--user", "default", "off", "--user", "dns", "on", f">{PASSWORD}"]
        + ["~zonecut:*", "+mget", "+set", "+scan", "+unlink"],
        'shared-cache = "rediss://dns@localhost"\nshared-cache-ca = "c.pem"\n'
        'shared-cache-password-file = "password"',
    ),
    "socket": (["--unixsocket", "r.sock"], 'shared-cache = "redis+unix://FOLDER/r.sock"'),
}


def redis(lab: Lab, *options: str) -> subprocess.Popen[bytes]:
    ready = lab.write("redis.log", "")
    server = lab.spawn("redis", ["redis-server", "--bind", "127.0.0.1", "--save", "", *options])
    eventually(lambda: "eady to accept connections" in ready.read_text())
    return server


def fleet(lab: Lab, keys: str) -> None:
    tree = Tree(lab)
    tree.start(tree.add("tld.", TLD, HOSTS, "nsec3"), more=keys)
    lab.zonecut(PEER, TABLE + keys, name="peer")


def story(lab: Lab, name: str, server: str = "peer") -> str:
    return lab.run(ZONECUT, "explain", name, "TXT", "--live", "-c", f"{server}.toml")


def await_sharing(lab: Lab, stem: str) -> str:
    """Gives a name that one has fetched and the other has not had to. A busy machine can miss."""
    names = (f"{stem}{n}.w.tld." for n in range(1000))
    shared = []

    def is_shared() -> bool:
        shared.append(name := next(names))
        assert verdict(ask(RESOLVER, name, "TXT")) == "NOERROR ad"
        told = story(lab, name)
        return "entries from the shared cache" in told and f"known: {name} TXT" in told

    eventually(is_shared)
    return shared[-1]


@pytest.mark.parametrize("way", WAYS)
def test_a_fleet_shares_what_it_fetches_and_flushes(lab: Lab, way: str) -> None:
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=redis"
    names = "subjectAltName=DNS:localhost"
    lab.run(*request.split(), "-addext", names, "-keyout", "k.pem", "-out", "c.pem")
    lab.write("password", f"{PASSWORD}\n")
    options, keys = WAYS[way]
    redis(lab, *options)
    fleet(lab, keys.replace("FOLDER", str(lab.folder)))
    name = await_sharing(lab, "a")
    assert verdict(ask(PEER, name, "TXT")) == "NOERROR ad"
    assert "rank validated" in lab.run(ZONECUT, "cache", "show", name, "-c", "peer.toml")
    flushed = lab.run(ZONECUT, "cache", "flush", name, "-c", "peer.toml")
    assert "keys deleted from the shared cache: 1" in flushed
    assert "cannot use" not in lab.log("zonecut") + lab.log("peer")


def test_a_fleet_outlives_a_redis_that_hangs_dies_and_comes_back(lab: Lab) -> None:
    server = redis(lab)
    fleet(lab, PLAIN)
    await_sharing(lab, "a")
    server.send_signal(signal.SIGSTOP)
    assert verdict(ask(RESOLVER, "www.tld.", "A")) == "NOERROR ad"
    lab.await_log("zonecut", "cannot use the shared cache")
    lab.kill(server)
    assert verdict(ask(PEER, "www.tld.", "A")) == "NOERROR ad"
    redis(lab)
    await_sharing(lab, "b")
    lab.await_log("zonecut", "is in use")


def test_a_wrong_password_is_logged_and_not_shown(lab: Lab) -> None:
    redis(lab, "--requirepass", PASSWORD)
    fleet(lab, 'shared-cache = "redis://:hunter2@127.0.0.1"')
    assert verdict(ask(RESOLVER, "www.tld.", "A")) == "NOERROR ad"
    lab.await_log("zonecut", "cannot use the shared cache")
    lab.await_log("zonecut", "WRONGPASS")
    assert "hunter2" not in lab.log("zonecut")
