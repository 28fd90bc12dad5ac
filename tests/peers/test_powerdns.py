"""PowerDNS's API: beside PowerDNS itself, and driven by octoDNS and lego."""

import json

from cryptography import x509
from lab import APEX, ZONECUT, ask, eventually
from web import PORT, SECRET, SERVER, Client, api, powerdns

OURS, THEIRS = "127.0.0.1", "127.0.0.2"
ZONE = f"{SERVER}/zones/ex.test."

RECORDS = {
    "A": "192.0.2.1",
    "AAAA": "2001:db8::1",
    "CAA": '0 issue "ca.test; a=b"',
    "DS": "1 13 2 " + "ab" * 32,
    "HINFO": '"a b" "c"',
    "HTTPS": "1 . alpn=h2,h3 port=8 ipv4hint=192.0.2.1",
    "LOC": "52 22 23.000 N 4 53 32.000 E -2.00m 0.00m 10000.00m 10.00m",
    "MX": "10 Mail.ex.test.",
    "NAPTR": '1 2 "u" "E2U+sip" "!^.*$!sip:a@b!" .',
    "PTR": "a.test.",
    "SPF": '"v=spf1 -all"',
    "SRV": "0 0 0 .",
    "SSHFP": "1 1 " + "ab" * 20,
    "SVCB": "0 a.test.",
    "TLSA": "3 1 1 " + "ab" * 32,
    "TXT": '"a; \\"b\\" \\\\" "" "\\195\\169"',
    "TYPE999": "\\# 1 ab",
    "URI": '1 2 "https://a.test/"',
}


def rrset(name, rtype, *records, how="REPLACE", **more):
    records = [{"content": content, "disabled": False} for content in records]
    return {"name": name, "type": rtype, "ttl": 60, "changetype": how, "records": records} | more


def patch(*sets):
    return "PATCH", ZONE, {"rrsets": sets}


def zone(name, **more):
    return "POST", f"{SERVER}/zones", {"name": name, "kind": "Native"} | more


REQUESTS = [
    ("GET", "/api"),
    ("GET", "/api/v1"),
    ("GET", "/api/v1/servers"),
    ("GET", SERVER),
    ("GET", "/api/v1/servers/other"),
    zone("ex.test.", nameservers=["ns.other.test."], account="ops"),
    zone("ex.test."),
    zone("no-dot.test"),
    zone("mixed.test.", nameservers=["a."], rrsets=[rrset("mixed.test.", "NS", "b.")]),
    zone("a_b.test.", kind="master", zone="$TTL 60\n@ SOA a. b. 5 1 2 3 4\n@ NS a.\nw A 192.0.2.1"),
    zone("0/25.2.0.192.in-addr.arpa.", kind="Slave", masters=["127.0.0.9:53"]),
    ("POST", f"{SERVER}/zones", {"name": "kindless.test."}),
    ("PUT", f"{SERVER}/zones/0=2F25.2.0.192.in-addr.arpa./axfr-retrieve"),
    ("PUT", f"{ZONE}/axfr-retrieve"),
    ("GET", f"{SERVER}/zones"),
    ("GET", f"{SERVER}/zones?zone=ex.test."),
    ("GET", f"{SERVER}/zones?zone=none.test."),
    ("GET", f"{SERVER}/zones?zone=ex.test"),
    ("GET", f"{SERVER}/zones/none.test."),
    ("PATCH", f"{SERVER}/zones/none.test.", {"rrsets": []}),
    ("PATCH", ZONE, {}),
    patch(),
    *(patch(rrset("All.ex.test.", rtype, text)) for rtype, text in RECORDS.items()),
    patch(rrset("*.ex.test.", "CNAME", "a.test.", how="replace", comments=[])),
    patch(rrset("all.ex.test.", "CNAME", "a.test.")),
    patch(rrset("c.ex.test.", "CNAME", "a.test")),
    patch(rrset("c.ex.test.", "CNAME", "a.", "b.")),
    patch(rrset("c.ex.test.", "TXT", "bare")),
    patch(rrset("c.ex.test", "A", "192.0.2.1")),
    patch(rrset("c.other.", "A", "192.0.2.1")),
    patch(rrset("c.ex.test.", "A", "192.0.2.1", "192.0.2.1")),
    patch(rrset("c.ex.test.", "A", "192.0.2.1", ttl=None)),
    patch(rrset("c.ex.test.", "NOPE", "1")),
    patch(rrset("c.ex.test.", "A", "192.0.2.1"), rrset("d.ex.test.", "A", "x")),
    patch(rrset("e.ex.test.", "A", "192.0.2.1", "192.0.2.2"), rrset("f.ex.test.", "A", "0.0.0.0")),
    patch(rrset("e.ex.test.", "A", how="DELETE"), rrset("e.ex.test.", "CNAME", "f.ex.test.")),
    patch(rrset("f.ex.test.", "A"), rrset("none.ex.test.", "A", how="DELETE")),
    ("GET", f"{SERVER}/zones/ex.test"),
    ("GET", f"{ZONE}?rrsets=false"),
    ("GET", f"{ZONE}?rrset_name=all.ex.test.&rrset_type=MX"),
    ("GET", f"{ZONE}/metadata"),
    ("PUT", f"{ZONE}/rectify"),
    ("GET", f"{ZONE}/cryptokeys"),
    ("PUT", ZONE, {"kind": "Master", "account": "dev", "soa_edit_api": "EPOCH"}),
    ("GET", f"{ZONE}?rrsets=false"),
    ("PUT", f"{SERVER}/cache/flush?domain=ex.test"),
    ("PUT", f"{SERVER}/cache/flush?domain=ex.test."),
    ("DELETE", f"{SERVER}/zones"),
    ("DELETE", f"{SERVER}/zones/a=5Fb.test."),
    ("DELETE", f"{SERVER}/zones/a=5Fb.test."),
]
OWN_WORD = {"serial", "edited_serial", "notified_serial", "version", "count", "autoprimaries_url"}


def essence(value):
    """Without the order of lists, and what each server chooses for itself."""
    if isinstance(value, list):
        return sorted(map(essence, value), key=json.dumps)
    if not isinstance(value, dict):
        return value
    if value.get("type") == "SOA":
        return {"name": value["name"], "timers": value["records"][0]["content"].split()[3:]}
    return {key: essence(each) for key, each in value.items() if key not in OWN_WORD}


def test_requests_get_what_powerdns_gives(lab):
    lab.zonecut(OURS, api(OURS))
    clients = [Client(OURS), powerdns(lab, THEIRS)]
    for request in REQUESTS:
        (status, body), (wanted, theirs) = (client.call(*request) for client in clients)
        assert status == wanted, (request, body, theirs)
        if status < 300:
            assert essence(body) == essence(theirs), request
            assert json.dumps(body) == json.dumps(body, sort_keys=True)
        else:
            assert body["error"]
    for rtype in RECORDS.keys() - {"DS"}:
        ours, theirs = (ask(at, "all.ex.test", rtype).answer for at in (OURS, THEIRS))
        assert ours == theirs != []

    assert [client.call("PUT", ZONE, {"dnssec": True})[0] for client in clients] == [204, 204]
    ours, theirs = (client.call("GET", f"{ZONE}/cryptokeys")[1] for client in clients)
    ours = next(key for key in ours if key["flags"] == 257)
    assert ours.keys() == theirs[0].keys()
    assert all(ours[key] == theirs[0][key] for key in ["active", "algorithm", "bits", "published"])
    key = lab.write("key", f"ex.test. IN DNSKEY {ours['dnskey']}\n")
    assert lab.run("ldns-key2ds", "-n", "-2", key).split(None, 4)[4].strip() == ours["ds"][0]
    lab.write("export", clients[0].call("GET", f"{ZONE}/export")[1])
    lab.run("named-checkzone", "-i", "none", "-k", "ignore", "ex.test", "export")


PARAMS = {"alpn": ["h2", "h3"], "port": "8443"}
WANTED = {
    "": [
        {"type": "NS", "values": ["ns1.other.test.", "ns2.other.test."]},
        {"type": "MX", "values": [{"preference": 10, "exchange": "mail.ex.test."}]},
        {"type": "CAA", "value": {"flags": 0, "tag": "issue", "value": "ca.test"}},
        {"type": "TXT", "values": ["v=spf1 -all", "v=DKIM1\\; p=" + "k" * 600]},
        {"type": "HTTPS", "value": {"svcpriority": 1, "targetname": ".", "svcparams": PARAMS}},
    ],
    "*.apps": {"type": "AAAA", "values": ["2001:db8::1", "2001:db8::2"]},
    "_sip._udp": {"type": "SRV", "value": {"priority": 1, "weight": 2, "port": 3, "target": "."}},
    "mail": [
        {"type": "A", "value": "192.0.2.25"},
        {
            "type": "SSHFP",
            "value": {"algorithm": 4, "fingerprint_type": 2, "fingerprint": "ab" * 32},
        },
    ],
    "www": {"type": "A", "value": "192.0.2.80"},
}


def test_octodns_makes_and_changes_a_signed_zone_that_reaches_the_fleet(lab):
    fleet = f'allow-transfer = ["127.0.0.0/8"]\nnotify = ["{THEIRS}"]\n'
    lab.zonecut(
        OURS,
        f'{api(OURS)}[[zone]]\nname = "catalog"\ncatalog = "producer"\n{fleet}'
        f'[[template]]\nmember-of = "catalog"\nsign = true\n{fleet}',
    )
    lab.knot(
        THEIRS,
        f"remote:\n  - id: primary\n    address: {OURS}\n"
        "acl:\n  - id: notify\n    address: 127.0.0.0/8\n    action: notify\n"
        f"template:\n  - id: default\n    storage: {lab.folder}\n"
        f"  - id: member\n    storage: {lab.folder}\n    master: primary\n    acl: notify\n"
        "zone:\n  - domain: catalog\n    master: primary\n    acl: notify\n"
        "    catalog-role: interpret\n    catalog-template: member\n",
    )
    source = {"class": "octodns.provider.yaml.YamlProvider", "directory": "."}
    target = {"class": "octodns_powerdns.PowerDnsProvider", "host": OURS, "api_key": SECRET}
    providers = {"files": source | {"enforce_order": False}, "zonecut": target | {"notify": True}}
    zones = {"ex.test.": {"sources": ["files"], "targets": ["zonecut"]}}
    lab.write("octodns.yaml", json.dumps({"providers": providers, "zones": zones}))

    def sync(records):
        lab.write("ex.test.yaml", json.dumps(records))
        command = ["octodns-sync", "--config-file", "octodns.yaml", "--force"]
        assert "total changes" in lab.run(*command, "--doit")
        assert "No changes were planned" in lab.run(*command)

    def types(name):
        return [int(each.rdtype) for each in ask(THEIRS, name, "A", do=True).answer]

    sync(WANTED)
    eventually(lambda: types("www.ex.test") == [1, 46])
    sync(WANTED | {"www": {"type": "CNAME", "value": "mail.ex.test."}})
    eventually(lambda: sorted(types("www.ex.test")) == [1, 5, 46, 46])
    assert Client(OURS).call("DELETE", ZONE)[0] == 204
    eventually(lambda: types("www.ex.test") == [])


def test_lego_gets_a_certificate_with_a_token_that_may_do_nothing_else(lab):
    secret = "acme-0123456789abcdef"
    lab.write("ex.test.zone", APEX)
    lab.zonecut(
        OURS,
        f'{api(OURS)}[[token]]\nname = "acme"\nsecret = "{secret}"\n'
        '[[zone]]\nname = "ex.test"\nfile = "ex.test.zone"\nsign = true\n'
        'allow-update = [{ token = "acme", names = ["_acme-challenge.*"], types = ["TXT"] }]\n',
    )
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=ca"
    request += f" -addext subjectAltName=IP:{OURS} -keyout key.pem -out ca.pem"
    lab.run(*request.split())
    settings = {"listenAddress": f"{OURS}:14000", "certificate": "ca.pem", "privateKey": "key.pem"}
    lab.write("pebble.json", json.dumps({"pebble": settings}))
    calm = ["PEBBLE_VA_NOSLEEP=1", "PEBBLE_WFE_NONCEREJECT=0"]
    lab.spawn("pebble", ["env", *calm, "pebble", "-config=pebble.json", f"-dnsserver={OURS}:53"])
    eventually(lambda: ":14000" in lab.run("ss", "-Hltn"))
    lab.run(
        *["env", "LEGO_CA_CERTIFICATES=ca.pem", "PDNS_POLLING_INTERVAL=1"],
        *[f"PDNS_API_URL=http://{OURS}:{PORT}", f"PDNS_API_KEY={secret}"],
        *["lego", f"--server=https://{OURS}:14000/dir", "--accept-tos", "--email=ops@ex.test"],
        *["--dns=pdns", f"--dns.resolvers={OURS}:53", "--dns.disable-cp", "--path=lego"],
        *["--domains=ex.test", "--domains=*.ex.test", "run"],
    )
    text = (lab.folder / "lego/certificates/ex.test.crt").read_bytes()
    names = x509.load_pem_x509_certificate(text).extensions
    names = names.get_extension_for_class(x509.SubjectAlternativeName).value
    assert sorted(names.get_values_for_type(x509.DNSName)) == ["*.ex.test", "ex.test"]
    assert not ask(OURS, "_acme-challenge.ex.test", "TXT").answer
    history = lab.run(ZONECUT, "zone", "history", "ex.test", "-c", "zonecut.toml")
    assert history.count("with token acme") >= 2
    assert Client(OURS, secret).call(*patch(rrset("ex.test.", "TXT", '"t"')))[0] == 403
