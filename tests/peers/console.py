"""A server with something to show on each page of the console, and a browser's tab on it."""

import json
import shutil
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

import dns.message
from dns.rdatatype import RRSIG
from lab import APEX, ZONECUT, Lab
from playwright.sync_api import Browser, ConsoleMessage, Locator, Page, Playwright, Request, expect
from tree import HOSTS, LEAF, PEER, TLD, Tree, ask

PORT = 8081
ORIGIN = f"http://{PEER}:{PORT}"
SECRETS = {name: f"the-secret-of-{name}" for name in ("admin", "reader", "acme")}
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]

# If either became an element, the tab would find it by its tag.
MARKUP_LABEL = "<marquee>x"
MARKUP_TEXT = "<img src=x onerror=alert(1)><marquee>"
LONG_NAME = ".".join(["m" * 63] * 3)

EXAMPLE = f"""{APEX}
@ MX 10 mail
mail A 192.0.2.25
www A 192.0.2.1
www A 192.0.2.2
*.apps A 192.0.2.80
{MARKUP_LABEL} TXT "{MARKUP_TEXT}"
{LONG_NAME} TXT "{"x" * 255}"
"""

CONFIG = """api = "{address}:{port}"

[resolver]
root-hints = "{world}/hints"
trust-anchors = "{world}/anchor"
query-loopback = true

[[token]]
name = "admin"
secret = "{admin}"
role = "admin"

[[token]]
name = "reader"
secret = "{reader}"
role = "read"

[[token]]
name = "acme"
secret = "{acme}"

[[filter]]
name = "ads"
file = "ads.txt"

[[zone]]
name = "example.com"
file = "example.zone"
allow-update = ["token:acme"]

[[zone]]
name = "example.org"
file = "faulty.zone"
sign = true
"""

# Violations of the policy need not show in the log, and stray elements never do.
WATCH = """
addEventListener("securitypolicyviolation", (it) => console.error(it.effectiveDirective));
new MutationObserver(() => {
  if (document.querySelector("marquee, img[onerror]")) console.error("text has become markup");
}).observe(document, { childList: true, subtree: true });
"""


def launch(playwright: Playwright) -> Browser:
    program = shutil.which("chromium")
    assert program, "these tests need Debian's chromium"
    expect.set_options(timeout=15_000)
    return playwright.chromium.launch(executable_path=program, args=FLAGS)


def plant(lab: Lab) -> None:
    """Serves the world that is resolved: a secure, an insecure and a bogus zone."""
    tree = Tree(lab)
    methods = {"secure.test.": "nsec", "plain.test.": "", "bogus.test.": "nsec"}
    cuts = "".join(tree.add(origin, LEAF, HOSTS, method) for origin, method in methods.items())
    file = tree.files[LEAF]["bogus.test."]
    file.write_text(file.read_text().replace("192.0.2.1", "192.0.2.66"))
    tree.start(tree.add("test.", TLD, cuts, "nsec"))


class Server:
    def __init__(self, lab: Lab, world: Path) -> None:
        self.lab = lab
        lab.write("example.zone", EXAMPLE)
        lab.write(
            "faulty.zone", f"{APEX}@ MX 10 {MARKUP_LABEL}\n{MARKUP_LABEL} CNAME example.com.\n"
        )
        lab.write("ads.txt", "www.plain.test\n")
        self._config = CONFIG.format(address=PEER, port=PORT, world=world, **SECRETS)
        self._process = lab.zonecut(PEER, self._config)

    def restart(self, more: str = "") -> None:
        self.lab.kill(self._process)
        self._config += more
        self._process = self.lab.zonecut(PEER, self._config)

    def replace_secret(self, token: str, secret: str) -> None:
        file = self.lab.folder / "zonecut.toml"
        file.write_text(file.read_text().replace(SECRETS[token], secret))
        self.lab.run(ZONECUT, "reload", "--config", file)

    def call(self, method: str, path: str, body: object = None) -> Any:
        """Uses the API as somebody else would."""
        connection = HTTPConnection(PEER, PORT, timeout=20)
        headers = {"X-API-Key": SECRETS["admin"], "Content-Type": "application/json"}
        connection.request(method, path, None if body is None else json.dumps(body), headers)
        reply = connection.getresponse()
        text = reply.read()
        connection.close()
        assert reply.status < 300, text
        return json.loads(text) if text else None

    def replace(self, name: str, rtype: str, *data: str) -> None:
        records = [{"content": it, "disabled": False} for it in data]
        rrset = {"name": name, "type": rtype, "ttl": 300, "records": records}
        body = {"rrsets": [rrset | {"changetype": "REPLACE"}]}
        self.call("PATCH", "/api/v1/servers/localhost/zones/example.com.", body)

    def ask(self, name: str, rtype: str = "A") -> dns.message.Message:
        return ask(PEER, name, rtype)

    def data(self, name: str, rtype: str = "A") -> list[str]:
        answer = self.ask(name, rtype).answer
        return sorted(str(it) for rrset in answer if rrset.rdtype != RRSIG for it in rrset)


class Tab:
    """Notes whatever the console must never do."""

    def __init__(self, page: Page) -> None:
        self.page = page
        self.faults: list[str] = []
        self.dialog = page.get_by_role("dialog")
        self.main = page.get_by_role("main")
        page.set_default_timeout(15_000)
        page.add_init_script(WATCH)
        page.on("pageerror", lambda error: self.faults.append(str(error)))
        page.on("console", self._on_message)
        page.on("request", self._on_request)

    def _on_message(self, message: ConsoleMessage) -> None:
        # The browser logs each refusal by the API, and the console is there to show those.
        is_refusal = message.text.startswith("Failed") and "/v1/" in message.location["url"]
        if message.type == "error" and not is_refusal:
            self.faults.append(f"{message.text} at {message.location}")

    def _on_request(self, request: Request) -> None:
        if not request.url.removeprefix("blob:").startswith(f"{ORIGIN}/"):
            self.faults.append(f"a request for {request.url}")
        if any(secret in request.url for secret in SECRETS.values()):
            self.faults.append(f"a secret in {request.url}")

    def open(self, route: str, token: str = "admin") -> None:
        self.page.goto(f"{ORIGIN}/#/{route}")
        self.sign_in(SECRETS[token])
        expect(self.button("Sign out")).to_be_visible()

    def sign_in(self, secret: str) -> None:
        self.page.get_by_label("Token").fill(secret)
        self.page.keyboard.press("Enter")

    def go(self, route: str) -> None:
        self.page.goto(f"{ORIGIN}/#/{route}")

    def button(self, name: str) -> Locator:
        return self.page.get_by_role("button", name=name, exact=True)

    def link(self, name: str) -> Locator:
        return self.page.get_by_role("link", name=name, exact=True)

    def rows(self, text: str = "") -> Locator:
        return self.page.locator("tbody tr:visible", has_text=text)

    def fill(self, **fields: str) -> None:
        for label, text in fields.items():
            self.dialog.get_by_label(label, exact=True).fill(text)

    def add(self, name: str, rtype: str, data: str) -> None:
        self.button("Add records").click()
        self.fill(Name=name, Type=rtype, Data=data)
        self.button("Stage change").click()

    def edit(self, rrset: str, data: str) -> None:
        self.button(f"Edit {rrset}").click()
        self.fill(Data=data)
        self.button("Stage change").click()

    def says(self, text: str) -> None:
        expect(self.page.locator("#toasts")).to_contain_text(text)

    def tab_to(self, target: Locator) -> None:
        expect(target).to_be_visible()
        for _ in range(60):
            if target.evaluate("it => it === document.activeElement"):
                return
            self.page.keyboard.press("Tab")
        raise AssertionError(f"the keyboard does not reach {target}")

    def too_wide(self) -> list[str]:
        """Whatever would have to be scrolled sideways."""
        boxes = self.page.locator("html, dialog, dialog .body")
        wide = "all => all.filter(it => it.scrollWidth > it.clientWidth).map(it => it.tagName)"
        return list(boxes.evaluate_all(wide))
