"""Each page of the console in Chromium, as the program serves it."""

import re
from collections.abc import Iterator
from pathlib import Path

import dns.rcode
import dns.reversename
import pytest
from console import (
    LONG_NAME,
    MARKUP_LABEL,
    MARKUP_TEXT,
    ORIGIN,
    SECRETS,
    Server,
    Tab,
    launch,
    plant,
)
from lab import APEX, Lab
from playwright.sync_api import Browser, expect, sync_playwright

RECORDS = "zones/example.com./records"
WWW = "www.example.com."


@pytest.fixture(scope="module")
def browser() -> Iterator[Browser]:
    with sync_playwright() as playwright, launch(playwright) as running:
        yield running


@pytest.fixture(scope="module")
def world(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Path]:
    with Lab(tmp_path_factory.mktemp("world")) as lab:
        plant(lab)
        yield lab.folder


@pytest.fixture
def server(lab: Lab, world: Path) -> Server:
    return Server(lab, world)


@pytest.fixture
def tab(browser: Browser, server: Server) -> Iterator[Tab]:
    with browser.new_context(reduced_motion="reduce") as context:
        tab = Tab(context.new_page())
        yield tab
        assert tab.faults == []


def watch_queries(tab: Tab) -> None:
    tab.open("queries")
    expect(tab.main.get_by_text("Live", exact=True)).to_be_visible()


def test_a_token_signs_in_and_its_end_loses_neither_place_nor_edits(tab: Tab, server: Server):
    tab.go(RECORDS)
    tab.sign_in("no token that the server has")
    expect(tab.page.get_by_role("alert")).to_contain_text("does not know this token")
    tab.sign_in(SECRETS["admin"])
    tab.button(f"Delete {WWW} A").click()
    tab.page.reload()
    expect(tab.rows("To delete")).to_contain_text(WWW)
    assert tab.page.context.cookies() == []
    assert tab.page.evaluate("localStorage.length") == 0

    server.replace_secret("admin", "another-secret-for-admin")
    tab.button("Review and save").click()
    expect(tab.page.get_by_role("alert")).to_contain_text("no longer accepts the token")
    tab.sign_in("another-secret-for-admin")
    expect(tab.rows("To delete")).to_contain_text(WWW)

    tab.button("Sign out").click()
    tab.button("Discard and sign out").click()
    expect(tab.page.get_by_label("Token")).to_be_focused()
    assert tab.page.evaluate("sessionStorage.length") == 0


def test_a_token_is_offered_only_what_it_may_do(tab: Tab):
    tab.open(RECORDS, "reader")
    expect(tab.rows(WWW)).to_be_visible()
    expect(tab.main.get_by_role("button")).to_have_text(["Export"])
    tab.link("Filters").click()
    expect(tab.rows("ads.txt")).to_be_visible()
    expect(tab.main.get_by_role("button")).to_have_count(0)
    tab.button("Sign out").click()

    tab.open("", "acme")
    expect(tab.page.get_by_role("navigation").get_by_role("link")).to_have_text(["Zones"])
    expect(tab.rows()).to_contain_text(["example.com."])
    expect(tab.rows()).to_have_count(1)
    expect(tab.button("New zone")).to_have_count(0)
    tab.link("example.com.").click()
    expect(tab.button("Add records")).to_be_visible()
    tab.go("queries")
    expect(tab.main).to_contain_text("no such page")


def test_the_overview_counts_queries_and_gives_each_problem_a_mend(tab: Tab, server: Server):
    server.restart('[[zone]]\nname = "late.example"\nprimaries = ["127.0.0.99"]\n')
    tab.open("")
    problem = tab.page.locator(".finding", has_text="late.example.")
    expect(problem).to_contain_text("Mend")
    for name in ["www.secure.test", "www.secure.test", *["www.plain.test"] * 3]:
        server.ask(name)
    cards = tab.page.locator(".graphs .card")
    titles = ["Queries", "Response codes", "Cache", "Blocked", "Waits"]
    expect(cards.get_by_role("heading")).to_have_text(titles)
    expect(cards.nth(3).locator("strong")).to_have_text("3")
    expect(cards.nth(4)).to_contain_text(re.compile("mean of [1-9]"))
    expect(cards.nth(3).locator(".line")).to_have_attribute("d", re.compile(r"^M[\d.,LMh]+$"))
    problem.get_by_role("link").click()
    expect(tab.main).to_contain_text("Not served")


def test_a_hidden_tab_asks_for_nothing(tab: Tab):
    def set_hidden(value: str) -> None:
        tab.page.evaluate(
            f"Object.defineProperty(document, 'hidden', {{ value: {value}, configurable: true }});"
            "document.dispatchEvent(new Event('visibilitychange'))"
        )

    tab.page.clock.install()
    watch_queries(tab)
    set_hidden("true")
    tab.page.evaluate(
        "const real = fetch; window.asked = 0; fetch = (...all) => (asked++, real(...all)); null"
    )
    tab.page.clock.run_for(30_000)
    assert tab.page.evaluate("asked") == 0
    with tab.page.expect_request(re.compile("/queries")):
        set_hidden("false")


def test_zones_and_records_come_in_pages(tab: Tab, server: Server):
    server.lab.write("many.zone", APEX + "".join(f"h{n:03} A 192.0.2.1\n" for n in range(120)))
    zone = '[[zone]]\nname = "z{:02}.example"\nfile = "many.zone"\n'
    server.restart("".join(zone.format(n) for n in range(60)))
    tab.open("zones")
    expect(tab.main).to_contain_text("1–50 of 62")
    tab.button("Next").click()
    expect(tab.rows()).to_have_count(12)
    expect(tab.button("Next")).to_be_disabled()
    tab.page.get_by_label("Search zones").fill("z07")
    expect(tab.rows()).to_have_count(1)
    tab.page.reload()
    expect(tab.rows()).to_have_count(1)

    tab.link("z07.example.").click()
    for button, first in [("Next", "h048"), ("Next", "h098"), ("Previous", "h048")]:
        tab.button(button).click()
        expect(tab.rows().first).to_contain_text(first)
    tab.page.get_by_label("Search names and data").fill("h11")
    expect(tab.rows()).to_have_count(10)
    tab.page.get_by_label("Only the type").fill("mx")
    expect(tab.main).to_contain_text("No record matches")


def test_a_late_reply_does_not_replace_a_newer_one(tab: Tab):
    tab.open("zones")
    held = []
    tab.page.route(re.compile("search=org"), lambda route: held.append(route))
    search = tab.page.get_by_label("Search zones")
    with tab.page.expect_request(re.compile("search=org")):
        search.fill("org")
    with tab.page.expect_event("requestfailed", lambda request: "search=org" in request.url):
        search.fill("com")
    expect(tab.rows().get_by_role("link")).to_have_text(["example.com."])
    tab.page.unroute_all(behavior="ignoreErrors")


def test_a_zone_is_made_signed_exported_deleted_and_brought_back(tab: Tab, server: Server):
    name = "new.example."
    tab.open("zones")
    tab.button("New zone").click()
    tab.fill(**{"Name": "example.com", "Name servers": "ns.example.net"})
    tab.button("Create zone").click()
    expect(tab.dialog.get_by_role("alert")).to_contain_text("example.com")
    tab.fill(Name=f"{MARKUP_LABEL}.example")
    tab.button("Create zone").click()
    expect(tab.dialog.get_by_role("alert")).to_contain_text(MARKUP_LABEL)
    tab.fill(Name=name)
    tab.button("Create zone").click()
    expect(tab.page.get_by_role("heading", level=1)).to_have_text(name)
    assert server.data(name, "NS") == ["ns.example.net."]

    tab.link("Keys").click()
    tab.button("Switch signing on").click()
    tab.button("Sign the zone").click()
    expect(tab.page.locator(".timeline li")).to_have_count(2)
    tab.button("Notify").click()
    tab.says("Nobody to notify")
    with tab.page.expect_download() as download:
        tab.button("Export").click()
    assert "ns.example.net." in download.value.path().read_text()

    tab.button("Delete zone").click()
    tab.button("Delete the zone").click()
    expect(tab.rows(name)).to_contain_text("Deleted")
    assert server.data(name, "NS") == []
    tab.button(f"Bring back {name}").click()
    expect(tab.rows(name)).to_contain_text("Serving")
    assert server.data(name, "NS") == ["ns.example.net."]


def test_names_that_mean_something_in_an_address_lead_to_their_zones(tab: Tab, server: Server):
    odd = rf"{MARKUP_LABEL}=2e%41?#\.\032b.example."
    server.lab.write("odd.zone", APEX)
    server.restart(f"[[zone]]\nname = '{odd}'\nfile = 'odd.zone'\n")
    tab.open("zones")
    tab.rows(odd).get_by_role("link").click()
    expect(tab.page.get_by_role("heading", level=1)).to_have_text(odd)
    expect(tab.rows("SOA")).to_be_visible()
    for name in ["0/25.2.0.192.in-addr.arpa.", "."]:
        tab.go("zones")
        tab.button("New zone").click()
        tab.fill(**{"Name": name, "Name servers": "ns.example.net"})
        tab.button("Create zone").click()
        expect(tab.page.get_by_role("heading", level=1)).to_have_text(name)
        expect(tab.rows("SOA")).to_be_visible()
        tab.button("Delete zone").click()
        tab.button("Delete the zone").click()
        tab.says(f"{name} has been deleted")


def test_a_view_has_its_own_zone_of_a_name(tab: Tab, server: Server):
    server.lab.write("inside.zone", f"{APEX}www A 10.0.0.1\n")
    server.restart(
        '[[view]]\nname = "inside"\nclients = ["10.0.0.0/8"]\n'
        '[[zone]]\nname = "example.com"\nfile = "inside.zone"\nview = "inside"\n'
    )
    tab.open("zones")
    tab.rows("view inside").get_by_role("link").click()
    tab.edit(f"{WWW} A", "10.0.0.2")
    tab.button("Review and save").click()
    tab.button("Save 1 change").click()
    tab.says("Saved")
    assert server.data(WWW) == ["192.0.2.1", "192.0.2.2"]
    tab.link("Explain").click()
    tab.page.get_by_label("Name").fill(WWW)
    tab.page.get_by_label("Client").fill("10.1.2.3")
    tab.button("Explain").click()
    expect(tab.main).to_contain_text("IN A 10.0.0.2")


def test_staged_changes_are_previewed_and_saved_as_one(tab: Tab, server: Server):
    tab.open(RECORDS)
    expect(tab.rows(f"{MARKUP_LABEL}.example.com.")).to_contain_text(MARKUP_TEXT)
    tab.add("bad", "A", "no address")
    expect(tab.dialog.get_by_role("alert")).to_be_visible()
    tab.fill(Name=f"{MARKUP_LABEL}.apps", Type="txt", Data=f'{MARKUP_TEXT} "ü"')
    tab.button("Stage change").click()
    tab.edit(f"{WWW} A", "192.0.2.1\n192.0.2.3")
    tab.button("Delete mail.example.com. A").click()
    tab.button("Drop the change to mail.example.com. A").click()
    expect(tab.main).to_contain_text("2 changes staged")
    tab.button("Undo").click()

    tab.button("Review and save").click()
    expect(tab.dialog.locator("del")).to_contain_text(["192.0.2.2"])
    expect(tab.dialog.locator("ins", has_text=MARKUP_TEXT)).to_be_visible()
    expect(tab.dialog.locator(".finding")).to_contain_text(["no-address"])
    expect(tab.dialog.locator(".effect", has_text="wildcard")).to_contain_text(MARKUP_LABEL)
    assert server.data(WWW) == ["192.0.2.1", "192.0.2.2"]
    tab.button("Save 3 changes anyway").click()
    tab.says("Saved")
    expect(tab.page.get_by_label("Staged changes")).to_be_hidden()
    assert server.data(WWW) == ["192.0.2.1", "192.0.2.3"]
    assert server.data("mail.example.com") == []
    [text] = server.ask(f"{MARKUP_LABEL}.apps.example.com", "TXT").answer[0]
    assert text.strings == (f'{MARKUP_TEXT} "ü"'.encode(),)
    tab.link("History").click()
    expect(tab.rows("admin")).to_have_count(1)


def test_adding_to_an_rrset_keeps_what_it_has(tab: Tab):
    tab.open(f"{RECORDS}?search=mail")
    tab.add("WWW", "A", "192.0.2.3")
    expect(tab.dialog.get_by_label("Data")).to_have_value("192.0.2.1\n192.0.2.2\n192.0.2.3")
    tab.button("Stage change").click()
    expect(tab.rows("To change").locator("ins, del")).to_have_text(["192.0.2.3"])


@pytest.mark.parametrize(
    ("choice", "outcome"),
    [("Keep theirs", [1, 2, 7]), ("Use mine", [1, 3]), ("Combine both", [1, 3, 7])],
)
def test_a_change_made_meanwhile_is_shown(tab: Tab, server: Server, choice, outcome):
    tab.open(RECORDS)
    tab.edit(f"{WWW} A", "192.0.2.1\n192.0.2.3")
    tab.add("new", "A", "192.0.2.9")
    expect(tab.main).to_contain_text("2 changes staged")

    # One way meets the conflict in the preview, and the others only when saving.
    is_early = choice == "Keep theirs"
    if not is_early:
        tab.button("Review and save").click()
        expect(tab.button("Save 2 changes")).to_be_visible()
    server.replace(WWW, "A", "192.0.2.1", "192.0.2.2", "192.0.2.7")
    tab.button("Review and save" if is_early else "Save 2 changes").click()
    expect(tab.dialog.locator(".version", has_text="Keep theirs")).to_contain_text("192.0.2.7")
    assert server.data("new.example.com") == []

    tab.dialog.get_by_label(choice).check()
    tab.button("Review again").click()
    tab.button("Save 1 change" if is_early else "Save 2 changes").click()
    tab.says("Saved")
    assert server.data(WWW) == [f"192.0.2.{n}" for n in outcome]
    assert server.data("new.example.com") == ["192.0.2.9"]


def test_the_history_shows_each_step_and_rolls_back_only_what_was_seen(tab: Tab, server: Server):
    server.replace(WWW, "TXT", f'"{MARKUP_TEXT}"')
    tab.open("zones/example.com./history")
    tab.page.get_by_role("button", name="changes of serial").click()
    expect(tab.main.locator("ins, del")).to_have_text([f'{WWW} 300 IN TXT "{MARKUP_TEXT}"'])
    tab.button("Roll back to 1").click()
    expect(tab.dialog.locator("del", has_text=MARKUP_TEXT)).to_be_visible()

    server.replace(WWW, "A", "192.0.2.7")
    tab.button("Roll back").click()
    expect(tab.dialog.get_by_role("alert")).to_contain_text("Somebody else")
    expect(tab.dialog.locator("del", has_text="192.0.2.7")).to_be_visible()
    assert server.data(WWW) == ["192.0.2.7"]
    tab.button("Roll back").click()
    tab.says("Rolled back")
    expect(tab.rows()).to_have_count(3)
    assert (server.data(WWW), server.data(WWW, "TXT")) == (["192.0.2.1", "192.0.2.2"], [])


def test_a_zone_is_checked_and_its_ds_is_copied_over_plain_http(tab: Tab, server: Server):
    tab.page.add_init_script("delete Navigator.prototype.clipboard")
    tab.open("zones/example.org./check")
    expect(tab.page.locator(".finding", has_text="target-is-alias")).to_contain_text(MARKUP_LABEL)
    tab.link("Keys").click()
    keys = server.call("GET", "/zonecut/v1/zones/example.org./keys")
    lanes = [f"{key['role']} {key['tag']}{key['state']}" for key in keys["keys"]]
    expect(tab.page.locator(".timeline li")).to_contain_text(lanes)
    expect(tab.main).to_contain_text("Give them to the registrar after")
    tab.button("Copy the DS record").first.click()
    tab.says("Copied")
    tab.link("Records").click()
    search = tab.page.get_by_label("Search names and data")
    search.press("Control+V")
    expect(search).to_have_value(keys["ds"][0])


def test_a_key_is_rolled_and_the_parent_is_confirmed(tab: Tab):
    tab.open("zones/example.org./keys")
    tab.button("Roll the ZSK").click()
    tab.dialog.get_by_role("button", name="Roll the ZSK").click()
    expect(tab.page.locator(".timeline li", has_text="published")).to_contain_text("ZSK")
    tab.button("Confirm the parent's DS").click()
    expect(tab.dialog).to_contain_text("IN DS")
    tab.dialog.get_by_role("button", name="Confirm").click()
    expect(tab.main).to_contain_text("Nothing to do")


def test_an_address_is_explained_as_its_reverse_name(tab: Tab):
    tab.open("explain")
    for address in ["192.0.2.1", "2001:db8::a:1", "::1"]:
        tab.go(f"explain?name={address}")
        expect(tab.main).to_contain_text(f"{dns.reversename.from_address(address)} PTR")


def test_the_query_log_is_filtered_and_paused(tab: Tab, server: Server):
    watch_queries(tab)
    names = [f"{MARKUP_LABEL}.example.com.", "none.example.com.", "www.plain.test."]
    for name in names:
        server.ask(name)
    shown = tab.rows().get_by_role("button")
    expect(shown).to_have_text(names[::-1])

    for label, text, wanted in [
        ("Name", "marquee", names[:1]),
        ("Client", "10.0.0.0/8", []),
        ("Client", "127.0.0.0/8", names[:1]),
        ("Name", "", names[::-1]),
    ]:
        tab.page.get_by_label(label).fill(text)
        expect(shown).to_have_text(wanted)
    tab.page.get_by_label("Result").select_option("Blocked")
    expect(shown).to_have_text(names[2:])

    tab.button("Pause").click()
    expect(tab.main).to_contain_text("Paused")
    tab.button("Resume").click()
    server.ask("a.www.plain.test")
    expect(shown).to_have_text(["a.www.plain.test.", names[2]])


def test_a_name_is_blocked_from_the_log_for_good(tab: Tab, server: Server):
    watch_queries(tab)
    assert server.data("www.secure.test") == ["192.0.2.1"]
    tab.button("www.secure.test.").click()
    expect(tab.dialog.locator(".chain li li li li")).to_contain_text("www.secure.test. A")
    expect(tab.dialog.locator(".chain .badge")).to_have_text(["secure"] * 4)
    tab.button("Block").click()
    expect(tab.dialog.locator(".verdict")).to_contain_text("NXDOMAIN")
    assert server.ask("www.secure.test").rcode() == dns.rcode.NXDOMAIN

    server.restart()
    assert server.ask("www.secure.test").rcode() == dns.rcode.NXDOMAIN
    server.call("DELETE", "/zonecut/v1/rules/www.secure.test.")
    tab.button("Allow").click()
    expect(tab.dialog.get_by_role("alert")).to_contain_text("has been removed")
    tab.button("Allow").click()
    expect(tab.dialog).to_contain_text("are allowed by a rule from admin")


def test_filters_are_refreshed_and_rules_come_before_them(tab: Tab, server: Server):
    assert server.data("www.plain.test") == []
    tab.open("filters")
    expect(tab.rows("ads.txt").locator("[data-label=Hits]")).to_have_text("1")
    server.lab.write("ads.txt", "www.plain.test\nads.plain.test\n")
    tab.button("Refresh ads").click()
    expect(tab.rows("ads.txt").locator("[data-label=Rules]")).to_have_text("2")

    for name, action in [("www.plain.test", "Allow"), (f"{MARKUP_LABEL}.test", "Block")]:
        tab.page.get_by_label("Name", exact=True).fill(name)
        tab.page.get_by_label("Action", exact=True).select_option(action)
        tab.button("Add rule").click()
        tab.says(f"{name}. is {action.lower()}ed")
        expect(tab.rows(name)).to_contain_text(f"{action}ed")
    assert server.data("www.plain.test") == ["192.0.2.1"]
    tab.button("Remove the rule for www.plain.test.").click()
    tab.says("is removed")
    assert server.data("www.plain.test") == []


def test_explain_shows_where_trust_breaks_and_can_be_bookmarked(tab: Tab):
    tab.open("explain")
    tab.page.get_by_label("Name").fill("www.bogus.test")
    tab.page.keyboard.press("Enter")
    expect(tab.page.locator(".verdict")).to_contain_text("SERVFAIL")
    tab.page.reload()
    expect(tab.page.locator(".chain .bogus").last).to_contain_text("bogus.test.")
    expect(tab.page.locator(".steps .bad").first).to_be_visible()

    tab.go(f"explain?name={MARKUP_LABEL}.example.com&type=TXT")
    expect(tab.page.locator(".listing").first).to_contain_text(MARKUP_TEXT)
    expect(tab.button("Block")).to_have_count(0)


def test_characters_that_reorder_text_are_spelt_out(tab: Tab):
    tab.open(RECORDS)
    tab.button("Add records").click()
    tab.fill(Name="a\u202eb")
    expect(tab.dialog).to_contain_text("a[U+202E]b.example.com.")


def test_a_record_is_changed_by_keyboard_alone(tab: Tab, server: Server):
    keyboard = tab.page.keyboard
    tab.page.goto(f"{ORIGIN}/#/zones")
    expect(tab.page.get_by_label("Token")).to_be_focused()
    keyboard.type(SECRETS["admin"] + "\n")
    edit = tab.button(f"Edit {WWW} A")
    for target in [tab.link("example.com."), edit]:
        tab.tab_to(target)
        keyboard.press("Enter")

    # What has been typed outlasts one Escape.
    keyboard.type("0")
    keyboard.press("Escape")
    expect(tab.dialog).to_contain_text("Press Escape again")
    keyboard.press("Escape")
    expect(edit).to_be_focused()

    keyboard.press("Enter")
    keyboard.press("Control+A")
    keyboard.type("192.0.2.5")
    tab.tab_to(tab.button("Stage change"))
    keyboard.press("Enter")
    expect(edit).to_be_focused()
    for name in ["Review and save", "Save 1 change"]:
        tab.tab_to(tab.button(name))
        keyboard.press("Enter")
    expect(tab.button("Add records")).to_be_focused()
    assert server.data(WWW) == ["192.0.2.5"]


def test_every_page_fits_a_phone(tab: Tab, server: Server):
    long = f"{LONG_NAME}.example.com."
    server.replace(long, "A", "192.0.2.1")
    server.call("PUT", f"/zonecut/v1/rules/{LONG_NAME}.test.", {"action": "block"})
    tab.page.set_viewport_size({"width": 360, "height": 640})
    watch_queries(tab)
    server.ask(long)
    tab.button(long).click()
    expect(tab.dialog.locator(".steps")).to_be_visible()
    assert tab.too_wide() == []
    for route, mark in {
        "overview": ".notice, .finding",
        "zones": "table.zones",
        "zones/example.org./check": ".finding",
        "zones/example.org./keys": ".timeline",
        "zones/example.com./history": "table.changes",
        "filters": "table.rules",
        f"explain?name={LONG_NAME}.w.secure.test&type=TXT": ".chain",
        RECORDS: "table.rrsets",
    }.items():
        tab.go(route)
        expect(tab.page.locator(mark).first).to_be_visible()
        assert tab.too_wide() == [], route
    tab.button(f"Delete {long} TXT").click()
    tab.button("Review and save").click()
    expect(tab.dialog.locator(".effect").first).to_be_visible()
    assert tab.too_wide() == []


def test_the_theme_follows_the_system_until_the_other_is_chosen(tab: Tab):
    light, dark = "rgb(245, 246, 245)", "rgb(14, 18, 20)"
    body = tab.page.locator("body")
    tab.open("zones")
    expect(body).to_have_css("background-color", light)
    tab.page.emulate_media(color_scheme="dark")
    expect(body).to_have_css("background-color", dark)
    tab.button("Light or dark").click()
    tab.page.reload()
    expect(tab.button("Sign out")).to_be_visible()
    expect(body).to_have_css("background-color", light)
