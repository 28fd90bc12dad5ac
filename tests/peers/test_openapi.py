"""The description of zonecut's own API is valid, and says just what the server does."""

from jsonschema import Draft202012Validator
from lab import APEX, ask, eventually
from openapi_spec_validator import validate
from web import SERVER, Client, api

HERE = "127.0.0.1"
CHANGE = {"name": "c.ex.test.", "type": "CNAME", "ttl": 60, "records": ["gone.ex.test."]}
CALLS = [
    "GET /session",
    ("POST /zones/{zone}/preview", {"changes": [CHANGE | {"was": None}]}),
    ("PATCH /zones/{zone}/rrsets", {"changes": [CHANGE]}),
    "GET /zones?limit=1&search=test",
    "GET /zones/{zone}",
    "GET /zones/{zone}/rrsets?limit=1&signer=true",
    "GET /zones/{zone}/check",
    "GET /zones/{zone}/history",
    "GET /zones/{zone}/diff?from=2",
    ("POST /zones/{zone}/rollback", {"serial": 2, "current": 3}),
    "GET /zones/{zone}/keys",
    ("POST /zones/{zone}/keys", {"order": "roll-zsk"}),
    "POST /zones/{zone}/restore",
    "GET /status",
    "GET /stats",
    "GET /problems",
    "GET /queries",
    "GET /explain?name=ex.test&type=SOA&dnssec=true",
    "GET /filters",
    ("POST /filters/refresh", {"name": "ads"}),
    ("PUT /rules/{name}", {"action": "block", "was": None}),
    "GET /rules",
    "DELETE /rules/{name}?was=block",
]


def closed(schema):
    """The same, but a field that it does not name is a fault."""
    if isinstance(schema, list):
        return [closed(each) for each in schema]
    if not isinstance(schema, dict):
        return schema
    more = {"additionalProperties": False} if "properties" in schema else {}
    return {key: closed(each) for key, each in schema.items()} | more


def test_every_operation_is_as_it_is_described(lab):
    lab.write("ex.test.zone", APEX)
    lab.write("hints", ". NS ns.root.\nns.root. A 127.0.0.9\n".replace(". ", ". 60 "))
    lab.zonecut(
        HERE,
        f'{api(HERE)}[resolver]\nroot-hints = "hints"\n[[filter]]\nname = "ads"\n'
        'names = ["ads.test"]\n[[zone]]\nname = "ex.test"\nfile = "ex.test.zone"\nsign = true\n'
        '[[zone]]\nname = "broken.test"\nfile = "absent"\n',
    )
    client = Client(HERE)
    client.call("POST", f"{SERVER}/zones", {"name": "gone.test.", "kind": "Native"})
    client.call("DELETE", f"{SERVER}/zones/gone.test.")
    status, spec = Client(HERE, "").call("GET", "/zonecut/v1/openapi.json")
    validate(spec)

    def has_lists():
        ask(HERE, "ex.test", "SOA")
        own = "/zonecut/v1"
        return (
            client.call("GET", f"{own}/queries")[1]["queries"]
            and client.call("GET", f"{own}/stats")[1]["samples"]
        )

    def check(value, part):
        schema = part["content"]["application/json"]["schema"]
        Draft202012Validator(closed(schema | {"components": spec["components"]})).validate(value)

    eventually(has_lists)
    left = {(method, path) for path, all_ in spec["paths"].items() for method in all_}
    for call in CALLS:
        line, body = (call, None) if isinstance(call, str) else call
        method, target = line.split()
        path = target.partition("?")[0]
        left.remove((method.lower(), path))
        operation = spec["paths"][path][method.lower()]
        if body:
            check(body, operation["requestBody"])
        zone = "gone.test." if "restore" in path else "ex.test."
        url = "/zonecut/v1" + target.format(zone=zone, name="x.test.")
        status, reply = client.call(method, url, body)
        assert str(status) in operation["responses"], (line, reply)
        if status == 200:
            check(reply, operation["responses"]["200"])
    assert not left
    status, reply = client.call("GET", "/zonecut/v1/zones/none.")
    check(reply, spec["components"]["responses"]["Error"])
