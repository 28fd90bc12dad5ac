//! Explanations, and their trees of trust.

use serde_json::json;

use super::*;
use crate::filtering::filter;
use crate::harness::*;

/// The signed zone `top`, and its children: one with its DS, one with a wrong DS, and one with none.
/// Gives the server for them all, and the DS of `top`.
fn family(folder: &Folder) -> (Server, String) {
    let signed = |name: &str| zone_table(name) + "sign = true\n";
    let children = ["good", "bad", "bare"];
    let cuts = String::from_iter(children.map(|it| format!("{it} NS ns.net.\n")));
    let mut config = [SERVER, API, &signed("top")].concat();
    for child in children.map(|it| format!("{it}.top")) {
        folder.zone(
            &child,
            1,
            "www A 192.0.2.1\n*.any A 192.0.2.2\nout CNAME www.bare.top.",
        );
        config += &if child == "bare.top" {
            zone_table(&child)
        } else {
            signed(&child)
        };
    }
    let server = folder
        .zone("top", 1, &cuts)
        .write("up.toml", config)
        .serve("-c up.toml");
    let ds = |zone: &str| {
        let key = server.over_udp(&query(&format!("{zone} DNSKEY"))).answer;
        let keys = key
            .iter()
            .filter_map(|it| zonecut_dnssec::Dnskey::parse(&it.data));
        let key = keys
            .max_by_key(|it| it.has(zonecut_dnssec::Dnskey::ENTRY_POINT))
            .unwrap();
        let data = key
            .ds(zone.parse::<zonecut_wire::NameBuf>().unwrap().name(), 2)
            .unwrap();
        let hex = String::from_iter(data.iter().map(|it| format!("{it:02x}")));
        format!("DS \\# {} {hex}", data.len())
    };
    folder.zone(
        "top",
        2,
        &format!("{cuts}good {0}\nbad {0}", ds("good.top")),
    );
    assert_eq!(folder.run("reload -c up.toml").status, 0);
    let anchor = format!("top. {}", ds("top"));
    (server, anchor)
}

/// Each zone with its state, whether its DS records match, and its part of the answer.
fn tree(links: &Value) -> String {
    let link = |link: &Value| {
        let parts = [
            rows(&json!([link]), "zone state").concat(),
            rows(&link["ds"], "matches").concat(),
            rows(&link["rrsets"], "type state").join(" "),
            Some(tree(&link["children"]))
                .filter(|it| !it.is_empty())
                .map_or(String::new(), |it| format!("({it})")),
        ];
        Vec::from_iter(parts.into_iter().filter(|it| !it.is_empty())).join(" ")
    };
    Vec::from_iter(links.as_array().unwrap().iter().map(link)).join(", ")
}

#[test]
fn served_zones_are_linked_as_far_as_their_parents_are_served() {
    let folder = Folder::new();
    let (server, _) = family(&folder);
    let chain =
        |wish| get(&server.http("reader"), &format!("explain?name={wish}"))["chain"].clone();
    for (wish, expected) in [
        (
            "www.good.top",
            "top. unknown (good.top. secure true A secure)",
        ),
        (
            "x.any.good.top",
            "top. unknown (good.top. secure true A secure NSEC secure)",
        ),
        ("good.top&type=DS", "top. unknown DS unknown"),
        ("www.bad.top", "top. unknown (bad.top. bogus false A bogus)"),
        (
            "no.bare.top",
            "top. unknown (bare.top. insecure SOA insecure)",
        ),
        ("elsewhere", ""),
    ] {
        assert_eq!(tree(&chain(wish)), expected, "{wish}");
    }
    let good = &chain("www.good.top")[0]["children"][0];
    let signer = good["rrsets"][0]["signers"][0].to_string();
    assert!(rows(&good["keys"], "tag").contains(&signer), "{good}");
}

#[test]
fn a_resolved_answer_has_each_link_from_the_anchor() {
    let folder = Folder::new();
    let (upstream, anchor) = family(&folder);
    let resolver = format!(
        "[resolver]\nroot-hints = \"hints\"\ntrust-anchors = \"anchor\"\n\
         [[resolver.forward]]\nname = \".\"\nservers = [\"{}\"]\n",
        upstream.address
    );
    let server = (folder.write("hints", ". NS root.\nroot. A 127.0.0.1"))
        .write("anchor", anchor)
        .write("z.toml", [SERVER, API, &resolver].concat())
        .serve("-c z.toml");
    let explain = |wish| get(&server.http("reader"), &format!("explain?name={wish}"));
    // The second time, all comes from the cache.
    for _ in 0..2 {
        for (wish, expected) in [
            ("www.good.top", "good.top. secure true A secure"),
            (
                "www.good.top&type=MX",
                "good.top. secure true SOA secure NSEC secure",
            ),
            ("www.bad.top", "bad.top. bogus false A bogus"),
            ("www.bare.top", "bare.top. insecure A insecure"),
            (
                "out.good.top",
                "bare.top. insecure A insecure, good.top. secure true CNAME secure",
            ),
        ] {
            let account = explain(wish);
            assert_eq!(
                tree(&account["chain"]),
                format!("top. secure true ({expected})"),
                "{account:#}"
            );
            assert_eq!(account["chain"][0]["anchor"], true);
        }
    }
    let reason = |wish| rows(&explain(wish)["chain"][0]["children"], "reason").concat();
    assert_eq!(reason("www.bare.top"), "its parent has no DS for it");
    assert!(reason("www.bad.top").contains("DS"));
}

#[test]
fn an_explanation_is_for_its_client_and_speaks_of_no_options() {
    let view = "[[view]]\nname = \"kids\"\nclients = [\"127.0.0.2\"]\n";
    let (world, _server, http) = resolver(&[view, &filter("ads", "views = [\"kids\"]")].concat());
    let open = get(&http, "explain?name=ads.test&type=a&dnssec=true&client=");
    assert_eq!(tree(&open["chain"]), ". insecure A insecure");
    assert!(!open.to_string().contains("`--"), "{open}");
    let run = world
        .folder
        .run("explain ads.test A -c z.toml --live --json --client 127.0.0.2");
    let blocked = get(&http, "explain?name=ads.test&client=127.0.0.2");
    assert_eq!(blocked, serde_json::from_str::<Value>(&run.out).unwrap());
    assert_eq!(blocked["rcode"], "NXDOMAIN");
    for wish in [
        "",
        "name=a..b",
        "name=a&type=AXFR",
        "name=a&type=X",
        "name=a&client=x",
    ] {
        let answer = call(&http, &format!("GET explain?{wish}"), "");
        assert!(
            answer.status == 422 && !answer.text.contains("--"),
            "{answer:?}"
        );
    }
}
