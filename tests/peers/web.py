"""A client for an HTTP API, and a PowerDNS to hold zonecut's against."""

import http.client
import json
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lab import Lab

PORT = 8081
SECRET = "admin-0123456789abcdef"
SERVER = "/api/v1/servers/localhost"
SCHEMA = Path("/usr/share/pdns-backend-sqlite3/schema/schema.sqlite3.sql")


def api(address: str) -> str:
    """The end of `[server]`, with a token that may do everything."""
    token = f'[[token]]\nname = "admin"\nsecret = "{SECRET}"\nrole = "admin"\n'
    return f'api = "{address}:{PORT}"\n{token}'


@dataclass
class Client:
    address: str
    secret: str = SECRET

    def call(self, method: str, path: str, body: object = None) -> tuple[int, Any]:
        """The status, and the body: parsed if it is JSON."""
        with closing(http.client.HTTPConnection(self.address, PORT, timeout=30)) as connection:
            text = None if body is None else json.dumps(body)
            connection.request(method, path, text, {"X-API-Key": self.secret})
            reply = connection.getresponse()
            is_json = reply.getheader("Content-Type") == "application/json"
            return reply.status, json.load(reply) if is_json else reply.read().decode()


def powerdns(lab: Lab, address: str) -> Client:
    with closing(sqlite3.connect(lab.folder / "pdns.db")) as database:
        database.executescript(SCHEMA.read_text())
    lab.write(
        "pdns.conf",
        f"launch=gsqlite3\ngsqlite3-database={lab.folder}/pdns.db\ngsqlite3-dnssec=yes\n"
        f"local-address={address}\nsocket-dir={lab.folder}\nsecurity-poll-suffix=\n"
        f"api=yes\napi-key={SECRET}\nwebserver-address={address}\nwebserver-port={PORT}\n"
        "webserver-allow-from=127.0.0.0/8\nprimary=yes\nsecondary=yes\n",
    )
    lab.start("pdns", ["pdns_server", f"--config-dir={lab.folder}"], address)
    lab.await_log("pdns", "Listening for HTTP")
    return Client(address)
