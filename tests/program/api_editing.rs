//! zonecut's own routes for zones: pages, previews, conflicts and rollbacks.

use serde_json::{Value, json};

use crate::http::{Http, ZONES, start};

const A: &str = "/zonecut/v1/zones/a.";

fn change(name: &str, rtype: &str, records: &[&str]) -> Value {
    json!({"changes": [{"name": name, "type": rtype, "ttl": 60, "records": records}]})
}

/// One key of each item, over all pages.
fn walk(client: &Http, path: &str, (list, key): (&str, &str)) -> Vec<String> {
    let (mut all, mut after) = (Vec::new(), String::new());
    loop {
        let page = client.get(&format!("{path}&after={after}"));
        let items = page[list].as_array().unwrap().iter();
        all.extend(items.map(|it| it[key].to_string().replace('"', "")));
        match page["next"].as_str() {
            Some(next) => after = next.replace(' ', "+"),
            None => return all,
        }
    }
}

#[test]
fn pages_have_everything_once_and_in_order() {
    let (folder, server) = start("sign = true");
    folder
        .zone("a", 2, "$GENERATE 10-29 h$.x A 192.0.2.$")
        .run("reload -c z.toml");
    let admin = server.http("admin");
    for line in [
        "h15.x.a. A",
        "h155.x.a. TXT \"Needle\"",
        "h156.x.a. TXT \"t\"",
        "b.a. A 192.0.2.1",
    ] {
        admin.patch("a.", &[line]).is(204, "");
    }
    let names = |query: &str| walk(&admin, &format!("{A}/rrsets?{query}"), ("rrsets", "name"));
    let all = names("limit=1000");
    assert!(all.ends_with(&["h29.x.a.".into()]) && !all.contains(&"h15.x.a.".into()));
    assert_eq!(
        (names("limit=1"), names("limit=7")),
        (all.clone(), all.clone())
    );
    assert_eq!(names("search=nEEdle"), ["h155.x.a."]);
    assert_eq!(
        names("search=h15&type=TXT&limit=1"),
        ["h155.x.a.", "h156.x.a."]
    );
    assert!(names("signer=true").len() > 2 * all.len());
    admin
        .call(&format!("GET {A}/rrsets?after=b."), "")
        .is(422, "`after`");
    let serials = walk(&admin, &format!("{A}/history?limit=2"), ("changes", "to"));
    assert_eq!(serials, ["7", "6", "5", "4", "3"]);
    assert_eq!(admin.get(&format!("{A}/history"))["changes"][0]["added"], 1);

    for name in ["c.", "x.b.", "b."] {
        admin
            .call(
                &format!("POST {ZONES}"),
                json!({"name": name, "kind": "Native"}),
            )
            .is(201, "");
    }
    admin.call(&format!("DELETE {ZONES}/b."), "").is(204, "");
    let zones = |query| {
        walk(
            &admin,
            &format!("/zonecut/v1/zones?{query}"),
            ("zones", "zone"),
        )
    };
    assert_eq!(zones("limit=1"), ["a.", "b.", "x.b.", "c."]);
    assert_eq!(zones("limit=1&search=B"), ["b.", "x.b."]);
}

#[test]
fn a_preview_has_the_new_findings_and_the_effects_however_large_the_zone() {
    for (last, keys) in [(1, ""), (1, "sign = true"), (25_000, "")] {
        let (folder, server) = start(keys);
        let records = "www A 192.0.2.1\nm MX 1 www\nc CNAME www\nold CNAME gone\n*.w TXT t";
        folder.zone(
            "a",
            2,
            &format!("{records}\n$GENERATE 1-{last} h$ A 192.0.2.2"),
        );
        assert_eq!(folder.run("reload -c z.toml").status, 0);
        let (admin, serial) = (server.http("admin"), server.serial("a"));
        let preview = |body: Value| admin.call(&format!("POST {A}/preview"), body).is(200, "");
        let codes = |all: &Value| {
            Vec::from_iter(
                all["findings"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .map(|it| it["code"].clone()),
            )
        };

        let seen = preview(change("www.a.", "A", &[]));
        assert_eq!(codes(&seen), ["dangling-alias", "no-address"]);
        assert_eq!(seen["findings"][0]["record"], "c.a. 60 IN CNAME www.a.");
        assert_eq!(seen["removed"], json!(["www.a. 60 IN A 192.0.2.1"]));
        assert!(
            seen["effects"].to_string().contains("\"name\":\"c.a.\""),
            "{seen}"
        );
        assert_eq!(seen["partial"], last > 1);
        assert_eq!(
            codes(&preview(change("new.a.", "CNAME", &["h1.a."]))),
            [""; 0]
        );
        let shadow = preview(change("x.w.a.", "A", &["192.0.2.3"]));
        assert!(shadow["effects"].to_string().contains("*.w.a."), "{shadow}");
        assert_eq!(
            preview(change("www.a.", "A", &["192.0.2.1"]))["effects"],
            json!([])
        );
        assert_eq!(codes(&admin.get(&format!("{A}/check"))), ["dangling-alias"]);
        assert_eq!(server.serial("a"), serial);
    }
}

#[test]
fn a_change_that_was_made_meanwhile_is_never_overwritten_unseen() {
    let (_folder, server) = start("allow-update = [\"any\"]\nsign = true");
    let (admin, first) = (server.http("admin"), server.serial("a"));
    let mut mine = change("www.a.", "A", &["192.0.2.9"]);
    mine["changes"][0]["was"] = json!({"ttl": 60, "records": ["192.0.2.1"]});
    server.update("a", "+ www A 192.0.2.2");
    let mut current = Value::Null;
    for line in [format!("POST {A}/preview"), format!("PATCH {A}/rrsets")] {
        current = admin.call(&line, &mine).is(409, "meanwhile")["current"][0].take();
        assert_eq!(current["records"], json!(["192.0.2.1", "192.0.2.2"]));
    }
    let mut new = mine.clone();
    new["changes"][0]["was"] = Value::Null;
    admin.call(&format!("PATCH {A}/rrsets"), new).is(409, "");
    mine["changes"][0]["was"] = current;
    let seen = admin.call(&format!("PATCH {A}/rrsets"), &mine).is(200, "")["serial"].take();
    assert_eq!(
        admin.get(&format!("{A}/diff?from={first}"))["added"][1],
        "www.a. 60 IN A 192.0.2.9"
    );

    let back = |current: &Value| {
        admin.call(
            &format!("POST {A}/rollback"),
            json!({"serial": first, "current": current}),
        )
    };
    back(&json!(first + 1)).is(409, "meanwhile");
    // What the signer does is nobody's change.
    admin
        .call(&format!("POST {A}/keys"), json!({"order": "roll-zsk"}))
        .is(200, "");
    assert_ne!(seen, server.serial("a"));
    back(&seen).is(200, "serial");
    assert_eq!(server.ask("www.a A"), "192.0.2.1");
    let cause = format!("rollback to serial {first} with token admin");
    assert_eq!(
        admin.get(&format!("{A}/history"))["changes"][0]["cause"],
        cause
    );
}
