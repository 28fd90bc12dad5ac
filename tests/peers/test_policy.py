"""Random views and policy zones, and DNS64, beside BIND. `POLICY_SEEDS=500` tries more of them."""

import ipaddress
import os
import re
import time
from dataclasses import replace
from random import Random

import pytest
from lab import APEX, ZONECUT, Lab, ask, eventually
from policies import (
    ANYBODY,
    CLIENTS,
    DESTINATIONS,
    HINTS,
    KEYS,
    OURS,
    RESOLVER,
    Request,
    add_addresses,
    ask_both,
    compare,
    network_around,
    outcome,
    random_clients,
    random_request,
    serve,
    start_both,
)

SEEDS = range(int(os.environ.get("POLICY_SEEDS", "8")))

# Each zone's name servers. No zone shares a server with its parent, so each cut is met.
CUTS = {
    ".": ["ns."],
    "tld.": ["ns.tld."],
    "a.tld.": ["ns1.a.tld.", "ns2.a.tld."],
    "b.tld.": ["ns.b.tld.", "ns1.a.tld."],
    "c.tld.": ["dns.x.b.tld."],
    "sub.a.tld.": ["ns.sub.a.tld."],
    "deep.x.c.tld.": ["ns.sub.a.tld.", "ns.deep.x.c.tld."],
}
SERVERS = {
    "ns.": ["127.0.0.2"],
    "ns.tld.": ["127.0.0.3"],
    "ns1.a.tld.": ["127.3.0.1", "fd00:3::1"],
    "ns2.a.tld.": ["127.3.0.130"],
    "ns.b.tld.": ["127.3.1.1", "fd00:3:0:1::1"],
    "dns.x.b.tld.": ["127.4.0.1"],
    "ns.sub.a.tld.": ["127.5.0.1", "fd00:5::1"],
    "ns.deep.x.c.tld.": ["127.5.0.2"],
}
LEAVES = list(CUTS)[2:]
HOSTS = {
    "www": ["A 192.0.2.1", "AAAA 2001:db8::1", "TXT www", "MX 1 v4.a.tld."],
    "v4": ["A 192.0.2.130", "A 198.51.100.7"],
    "v6": ["AAAA 2001:db8:0:1::1", "AAAA 2001:db8:1:0:1::"],
    "host.y": ["A 192.0.3.1", "TXT host"],
    "*.w": ["A 198.51.100.8"],
    "alias": ["CNAME www"],
    "far": ["CNAME alias.b.tld."],
    "farther": ["CNAME v4.old.c.tld."],
    "lost": ["CNAME none.sub.a.tld."],
    "old": ["DNAME sub.a.tld."],
}
LABELS = [*HOSTS.keys() - {"*.w"}, "y", "a.w", "a.b.w", "none", "a.none", "www.old", "far.old"]
NAMES = sorted([*LEAVES, *(f"{label}.{zone}" for label in LABELS for zone in LEAVES)])
ADDRESSES = [data.split()[1] for each in HOSTS.values() for data in each if data[0] == "A"]


def plant(lab: Lab, more: str = "") -> None:
    """Serves the tree. `more` goes into `a.tld`."""

    def within(name: str, zone: str) -> bool:
        return zone == "." or f".{name}".endswith(f".{zone}")

    def cut(zone: str, origin: str) -> str:
        return "".join(f"{zone} NS {host}\n" for host in CUTS[zone] if within(zone, origin))

    def glue(origin: str) -> str:
        each = ((host, it) for host, all_ in SERVERS.items() for it in all_ if within(host, origin))
        return "".join(f"{host} {'AAAA' if ':' in it else 'A'} {it}\n" for host, it in each)

    add_addresses(lab, [it for each in SERVERS.values() for it in each])
    lab.write("hints", "$TTL 300\n. NS ns.\nns. A 127.0.0.2\n")
    for depth, zones in enumerate([["."], ["tld."], LEAVES[:3], LEAVES[3:]]):
        for origin in zones:
            text = "$TTL 300\n@ SOA ns h 1 3600 600 86400 300\n" + glue(origin)
            text += "".join(cut(zone, origin) for zone in CUTS)
            if origin in LEAVES:
                text += "".join(f"{host} {it}\n" for host, each in HOSTS.items() for it in each)
            lab.write(f"{origin}zone", text + more * (origin == "a.tld."))
        addresses = sorted({it for zone in zones for host in CUTS[zone] for it in SERVERS[host]})
        body = "".join(f'[[zone]]\nname = "{zone}"\nfile = "{zone}zone"\n' for zone in zones)
        serve(lab, f"depth{depth}", addresses, body)


def end_of_chain(name: str, records: set[str]) -> str | None:
    """Where the aliases lead, unless they loop."""
    aliases = {
        owner: rest for owner, _, rest in (it.partition(" cname ") for it in records) if rest
    }
    for _ in range(len(aliases) + 1):
        if name not in aliases:
            return name
        name = aliases[name]
    return None


def goes_on_into_other_zones(request: Request, ours: str, theirs: str) -> bool:
    """Ours has what a client gets from BIND by asking for each target in turn (views.md)."""
    code, *first = theirs.split(", ")
    records, asked = set(first), request.name
    while code == "NOERROR" and (name := end_of_chain(asked, records)) and name != asked:
        next_code, *more = ask_both([replace(request, name=name)])[0][1].split(", ")
        if next_code == "REFUSED":
            break
        code, records, asked = next_code, records | set(more), name
    return ours == ", ".join([code, *sorted(records)])


def is_stated_for_policies(request: Request, ours: str, theirs: str) -> bool:
    """The code beside TC, and the end at an alias that leads back (filters.md)."""
    code, *records = ours.split(", ")
    leads_back = code == "NOERROR" and end_of_chain(request.name, set(records)) is None
    is_start = set(records) <= set(theirs.split(", "))
    return (ours, theirs) == ("NOERROR, TC", "NXDOMAIN, TC") or (leads_back and is_start)


SERVED = ["one.lab.", "two.lab.", "in.one.lab.", "b.tld."]


def random_served_zone(rng: Random, origin: str, view: str) -> str:
    """Each record tells which view's zone it is from. Aliases lead only to later labels."""
    text = f'{APEX}www TXT "{origin} {view}"\n{rng.choice(["some", "*"])} TXT "{view}"\n'
    text += f"near CNAME {rng.choice(['www', 'some', 'none'])}.{rng.choice(SERVED)}\n"
    text += f"far CNAME {rng.choice(['near', 'www.old'])}.{rng.choice([*SERVED, 'a.tld.'])}\n"
    return text + f"old DNAME {rng.choice(SERVED)}\n"


@pytest.mark.parametrize("seed", SEEDS)
def test_random_views_answer_as_with_bind(lab: Lab, seed: int) -> None:
    rng = Random(f"views {seed}")

    def perhaps(chance: float):
        return random_clients(rng, wide=0.6) if rng.random() < chance else None

    def zones_of(view: str, chance: float) -> dict[str, tuple[str, str]]:
        zones = {}
        for origin in (it for it in SERVED if rng.random() < chance):
            file = lab.write(f"{view}.{origin}zone", random_served_zone(rng, origin, view)).name
            ours = f'[[zone]]\nname = "{origin}"\nfile = "{file}"\n'
            ours += f'view = "{view}"\n' * (view != "common")
            theirs = f'zone "{origin}" {{ type primary; file "{file}"; '
            for key, clients in [("allow-query", perhaps(0.4)), ("allow-transfer", perhaps(0.7))]:
                if clients:
                    ours += f"{key} = {clients.ours()}\n"
                    theirs += f"{key} {clients.theirs()}; "
            zones[origin] = ours, theirs + "};\n"
        return zones

    def their_view(name: str, head: str, query, recursion, zones) -> str:
        # Here recursion needs `allow-query` too (access.md).
        both = f"{{ !{{ !{query.theirs()}; any; }}; {recursion.theirs()}; }}"
        head += f"allow-query {query.theirs()}; recursion yes; allow-recursion {both};\n"
        return f"view {name} {{ {head}{HINTS}{''.join(it for _, it in zones.values())}}};\n"

    query, recursion = perhaps(0.4), perhaps(0.4) or ANYBODY
    common = zones_of("common", 0.7)
    ours = f"allow-query = {query.ours()}\n" if query else ""
    ours += f"{RESOLVER}allow = {recursion.ours()}\n" + "".join(it for it, _ in common.values())
    query, theirs = query or ANYBODY, ""
    for name in (f"v{n}" for n in range(rng.randint(1, 4))):
        ours, head = ours + f'[[view]]\nname = "{name}"\n', ""
        if has_destination := rng.random() < 0.35:
            destination = rng.choice(DESTINATIONS)
            ours += f'destinations = ["{destination}"]\n'
            head += f"match-destinations {{ {destination}; }}; "
        if not has_destination or rng.random() < 0.5:
            clients = random_clients(rng, wide=0.5 * has_destination)
            ours += f"clients = {clients.ours()}\n"
            head += f"match-clients {clients.theirs()}; "
        own_query, own_recursion, own = perhaps(0.4), perhaps(0.3), zones_of(name, 0.4)
        ours += f"allow-query = {own_query.ours()}\n" if own_query else ""
        ours += f"allow-recursion = {own_recursion.ours()}\n" if own_recursion else ""
        ours += "".join(it for it, _ in own.values())
        theirs += their_view(
            name, head, own_query or query, own_recursion or recursion, common | own
        )
    theirs += their_view("common", "", query, recursion, common)
    plant(lab, "".join(f"to.{zone[:-1]} CNAME near.{zone}\n" for zone in SERVED))
    start_both(lab, ours, "allow-transfer { none; };", theirs)
    eventually(lambda: re.search(" running$", lab.log("bind"), re.MULTILINE))

    requests = []
    for _ in range(300):
        zone, key = rng.choice(SERVED), rng.choice(["", "", *KEYS])
        label = rng.choice(["www", "some", "none", "near", "far", "www.old", "near.old"])
        questions = [(f"{label}.{zone}", "TXT")] * 6 + [(f"to.{zone}a.tld.", "TXT")]
        # The SOA record is not asked for: here, whoever may transfer a zone gets it (access.md).
        questions += [(f"{label}.{zone}", "A"), (zone, "NS"), (zone, "AXFR")]
        requests.append(random_request(rng, *rng.choice(questions), key))
    probes = compare([replace(it, name="www.a.tld.", rtype="A") for it in requests])
    parts: dict[bool, list[Request]] = {False: [], True: []}
    for request, probe in zip(requests, probes, strict=True):
        parts[probe == "REFUSED" and bool(re.search("near|far|old", request.name))].append(request)
    compare(parts[False])
    # The aliases between zones, for clients without recursion.
    compare(parts[True], goes_on_into_other_zones)


def address_trigger(rng: Random, addresses: list[str], kind: str) -> str:
    network = network_around(rng, rng.choice(addresses))
    if isinstance(network, ipaddress.IPv4Network):
        groups = str(network.network_address).split(".")
    else:
        groups = str(network.network_address).replace("::", ":zz:").strip(":").split(":")
    return ".".join([str(network.prefixlen), *reversed(groups), kind])


def name_trigger(rng: Random, names: list[str]) -> str:
    """A name, a wildcard at or above it, or a name below that makes it an empty non-terminal."""
    labels = rng.choice(names).split(".")[:-1]
    above = labels[rng.randrange(len(labels)) :]
    return ".".join(rng.choice([labels, labels, ["*", *above], ["*", *labels[1:]], ["a", *labels]]))


def random_rules(rng: Random, names: list[str]) -> dict[str, list[str]]:
    servers = [it for each in SERVERS.values() for it in each]
    triggers = [
        (8, lambda: name_trigger(rng, names)),
        (1, lambda: address_trigger(rng, CLIENTS, "rpz-client-ip")),
        (4, lambda: address_trigger(rng, ADDRESSES, "rpz-ip")),
        (3, lambda: name_trigger(rng, list(SERVERS)) + ".rpz-nsdname"),
        (3, lambda: address_trigger(rng, servers, "rpz-nsip")),
    ]
    rules = {}
    for most, trigger in triggers:
        for _ in range(rng.randint(1, most) if rng.random() < (0.25 if most == 1 else 0.6) else 0):
            mark = rng.randrange(256)
            special = [".", "*.", "rpz-passthru.", "rpz-drop.", "rpz-tcp-only.", "*.w.c.tld."]
            actions = [[f"CNAME {target}"] for target in [*special, rng.choice(names)]]
            actions += [[f"A 203.0.113.{mark}"], [f"AAAA 2001:db8:f::{mark}", f"TXT {mark}"]]
            actions += [
                [f"A 203.0.113.{mark}", "A 192.0.2.1", f"AAAA ::{mark}:0:0:1", f"TXT {mark}"]
            ]
            rules[trigger()] = rng.choice(actions)
    return rules


def policy_text(rules: dict[str, list[str]]) -> str:
    return APEX + "".join(f"{owner} {it}\n" for owner, each in rules.items() for it in each)


def start_resolvers(lab: Lab, ours: str, theirs: str, policies: dict[str, str]) -> None:
    """`policies` has the options for each of BIND's policy zones."""
    if policies:
        zones = "".join(f'zone "{zone}" {options}; ' for zone, options in policies.items())
        theirs += f"response-policy {{ {zones}}} break-dnssec yes qname-wait-recurse no\n"
        theirs += "min-update-interval 0;\n"
    view = f"view all {{ recursion yes; allow-recursion {{ any; }};\n{HINTS}{theirs}}};\n"
    start_both(lab, f'{RESOLVER}allow = ["any"]\n{ours}', "", view)
    eventually(lambda: all(f"rpz: {zone}: reload done" in lab.log("bind") for zone in policies))


def start_with_policies(
    lab: Lab, zones: list[tuple[str, str]], ours: str = "", theirs: str = ""
) -> None:
    """Each zone is its text and a key of `OVERRIDES`."""
    policies = {}
    for number, (text, override) in enumerate(zones):
        zone = f"rpz{number}"
        lab.write(zone, text)
        print(f"--- {zone} {override}\n{text}")
        ours += f'[[zone]]\nname = "{zone}"\nfile = "{zone}"\n'
        ours += f'[[filter]]\nname = "{zone}"\nzone = "{zone}"\n{OVERRIDES[override]}\n'
        theirs += f'zone "{zone}" {{ type primary; file "{zone}"; }};\n'
        policies[zone] = f"policy {override}"
    start_resolvers(lab, ours, theirs, policies)


OVERRIDES = {
    "given": "",
    "disabled": "log-only = true",
    "passthru": 'action = "allow"',
    "nxdomain": 'action = "nxdomain"',
    "nodata": 'action = "nodata"',
}


def random_requests(rng: Random, names: list[str], count: int) -> list[Request]:
    types = ["A"] * 5 + ["AAAA"] * 3 + ["TXT", "MX", "CNAME", "NS"]
    return [random_request(rng, rng.choice(names), rng.choice(types)) for _ in range(count)]


@pytest.mark.parametrize("seed", SEEDS)
def test_random_policy_zones_answer_as_with_bind(lab: Lab, seed: int) -> None:
    rng = Random(f"policy {seed}")
    # No name is in a served zone, and each cut has the same servers on both sides (filters.md).
    names = rng.sample(NAMES, 40)
    overrides = [*OVERRIDES, *["given"] * 12]
    zones = [
        (policy_text(random_rules(rng, names)), rng.choice(overrides))
        for _ in range(rng.randint(1, 3))
    ]
    plant(lab)
    start_with_policies(lab, zones)
    compare(random_requests(rng, names, 250), is_stated_for_policies)


# What few seeds meet. Each case has a name to ask for, and its zones, with `;` between rules.
CORNERS = {
    "equal-prefixes": (
        "two.a.tld.",
        [("32.9.2.0.192.rpz-ip CNAME .;32.1.3.0.192.rpz-ip CNAME *.", "given")],
    ),
    "address-after-log-only": (
        "www.a.tld.",
        [("24.0.2.0.192.rpz-ip CNAME *.", "disabled"), ("32.1.2.0.192.rpz-ip CNAME .", "given")],
    ),
    "alias-to-the-question": ("www.a.tld.", [("32.1.2.0.192.rpz-ip CNAME www.a.tld.", "given")]),
    "alias-to-the-address": ("www.a.tld.", [("32.1.2.0.192.rpz-ip CNAME 32.1.2.0.192.", "given")]),
    "alias-to-the-server": ("www.a.tld.", [("ns1.a.tld.rpz-nsdname CNAME ns1.a.tld.", "given")]),
    "alias-that-leads-back": ("alias.b.tld.", [("alias.b.tld CNAME far.a.tld.", "given")]),
    "one-dname-twice": ("www.old.c.tld.", [("www.sub.a.tld CNAME v4.old.c.tld.", "given")]),
    "tcp-only-for-no-name": (
        "none.a.tld.",
        [("8.0.0.0.127.rpz-nsip CNAME rpz-tcp-only.", "given")],
    ),
    "name-that-fails": (
        "www.lame.a.tld.",
        [("24.0.3.0.192.rpz-ip CNAME .", "given"), ("www.lame.a.tld CNAME .", "given")],
    ),
}
# Our outcome and BIND's, where filters.md says that they differ.
LOOP = "NOERROR, alias.b.tld. cname far.a.tld., far.a.tld. cname alias.b.tld."
STATED = {
    "address-after-log-only": ("NXDOMAIN", "NOERROR, www.a.tld. a 192.0.2.1"),
    "alias-that-leads-back": (LOOP, f"{LOOP}, www.b.tld. a 192.0.2.1"),
    "tcp-only-for-no-name": ("NOERROR, TC", "NXDOMAIN, TC"),
    "name-that-fails": ("NXDOMAIN", "SERVFAIL"),
}


@pytest.mark.parametrize("case", CORNERS)
def test_corners_of_policy_zones_answer_as_with_bind(lab: Lab, case: str) -> None:
    name, zones = CORNERS[case]
    plant(lab, "two A 192.0.2.9\ntwo A 192.0.3.1\nlame NS ns.lame\nns.lame A 127.0.0.4\n")
    start_with_policies(lab, [(APEX + it.replace(";", "\n") + "\n", how) for it, how in zones])
    [(ours, theirs)] = ask_both([Request(name, "A")])
    assert (ours, theirs) == STATED.get(case, (theirs, theirs))


def test_a_policy_zone_is_followed_by_ixfr_as_with_bind(lab: Lab) -> None:
    rng, primary = Random("ixfr"), "127.0.0.7"
    names = rng.sample(NAMES, 30)
    rules = random_rules(rng, names)
    file = lab.write("rpz", policy_text(rules))
    plant(lab)
    notify = f'["{DESTINATIONS[0]}", "{DESTINATIONS[0]}:{OURS}"]'
    zone = f'name = "rpz"\nfile = "rpz"\nallow-transfer = ["any"]\nnotify = {notify}\n'
    serve(lab, "primary", [primary], f'query-log = "requests"\n[[zone]]\n{zone}')
    start_resolvers(
        lab,
        f'[[zone]]\nname = "rpz"\nprimaries = ["{primary}"]\n'
        '[[filter]]\nname = "rpz"\nzone = "rpz"\n',
        f'zone "rpz" {{ type secondary; primaries {{ {primary}; }}; }};\n',
        {"rpz": ""},
    )
    requests, seen = random_requests(rng, names, 120), []
    for serial in range(1, 5):
        if serial > 1:
            loads = lab.log("bind").count("rpz: rpz: reload done")
            rules = {k: v for k, v in rules.items() if rng.random() < 0.5} | random_rules(
                rng, names
            )
            file.write_text(policy_text(rules).replace(" 1 3600 ", f" {serial} 3600 "))
            lab.run(ZONECUT, "reload", "-c", "primary.toml")
            eventually(lambda n=loads: lab.log("bind").count("rpz: rpz: reload done") > n)
        eventually(lambda n=serial: our_serial("rpz") == n)
        print(f"--- serial {serial}\n{policy_text(rules)}")
        seen.append(tuple(compare(requests, is_stated_for_policies)))
    assert len(set(seen)) == 4
    log = lab.folder / "requests"
    eventually(lambda: log.read_text().count(" IXFR NOERROR ") == 6)
    assert log.read_text().count(" AXFR ") == 2


def our_serial(zone: str) -> int | None:
    answer = ask(DESTINATIONS[0], zone, "SOA", port=OURS).answer
    return answer[0][0].serial if answer else None


@pytest.mark.parametrize("prefix", ["64:ff9b::/96", "2001:db8:6400::/40", "2001:db8:64:64::/64"])
def test_dns64_answers_as_with_bind(lab: Lab, prefix: str) -> None:
    more = "mapped AAAA ::ffff:192.0.2.9\nmapped A 192.0.2.10\nonly AAAA ::ffff:192.0.2.9\n"
    more += "mixed AAAA ::ffff:192.0.2.9\nmixed AAAA 2001:db8::9\nmixed A 192.0.2.10\n"
    plant(lab, more + "in CNAME v4.one.lab.\n")
    lab.write("one", f"{APEX}v4 A 192.0.2.4\nout CNAME v4.a.tld.\n{more}")
    lab.write("reverse", f"{APEX}130 PTR v4.a.tld.\n")
    ours, theirs = f'dns64 = "{prefix}"\n', f"dns64 {prefix} {{ }};\n"
    for zone, file in [("one.lab", "one"), ("2.0.192.in-addr.arpa", "reverse")]:
        ours += f'[[zone]]\nname = "{zone}"\nfile = "{file}"\n'
        theirs += f'zone "{zone}" {{ type primary; file "{file}"; }};\n'
    start_resolvers(lab, ours, theirs, {})

    labels = sorted([*LABELS, "mapped", "only", "mixed", "in", "out"])
    names = [f"{label}.{zone}" for label in labels for zone in ["a.tld.", "one.lab."]]
    requests = [Request(name, rtype) for name in names for rtype in ["AAAA", "A"]]
    # A served zone's mapped addresses are given as they are (local-names.md).
    mapped = "aaaa ::ffff:192.0.2.9"
    stated = {
        "mapped.one.lab.": f"NOERROR, mapped.one.lab. {mapped}",
        "only.one.lab.": f"NOERROR, only.one.lab. {mapped}",
        "mixed.one.lab.": f"NOERROR, mixed.one.lab. aaaa 2001:db8::9, mixed.one.lab. {mapped}",
    }
    outcomes = compare(
        requests + [replace(it, do=True) for it in requests],
        lambda request, own, _: request.rtype == "AAAA" and own == stated.get(request.name),
    )
    translated = outcomes[requests.index(Request("v4.a.tld.", "AAAA"))].split(", ")[1].split()[-1]
    reverse = Request(ipaddress.ip_address(translated).reverse_pointer, "PTR")
    assert "130.2.0.192.in-addr.arpa. ptr v4.a.tld." in compare([reverse])[0]


def test_local_networks_has_only_the_interfaces_that_are_up(lab: Lab) -> None:
    def code() -> str:
        with Request("one.lab.", "SOA", client="198.18.0.2").send(OURS) as peer:
            return outcome(peer, time.monotonic() + 5).split(", ")[0]

    lab.run("ip", "link", "add", "near", "type", "veth", "peer", "name", "far")
    try:
        lab.run("ip", "address", "add", "198.18.0.1/24", "dev", "near")
        # This makes the client's address usable without giving it to an interface.
        lab.run("ip", "route", "add", "local", "198.18.0.2", "dev", "lo")
        lab.write("one", APEX)
        body = 'allow-query = ["local-networks"]\n[[zone]]\nname = "one.lab"\nfile = "one"\n'
        serve(lab, "zonecut", DESTINATIONS[:1], body, OURS)
        assert code() == "REFUSED"
        for state, expected in [("up", "NOERROR"), ("down", "REFUSED")]:
            lab.run("ip", "-batch", "-", stdin=f"link set near {state}\nlink set far {state}\n")
            eventually(lambda it=expected: code() == it)
    finally:
        lab.run("ip", "route", "delete", "local", "198.18.0.2", "dev", "lo", check=False)
        lab.run("ip", "link", "delete", "near")
