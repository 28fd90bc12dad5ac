//! What the API shows of the running server, and the rules that it takes.

mod explaining;
mod queries;
mod rules;
mod state;

use serde_json::Value;

use crate::harness::Server;
use crate::http::{API, Answer, Http};
use crate::visitor::World;

const PUBLIC: &str = "*.test. A 192.0.2.1; cloak.example. CNAME x.ads.test.";

/// A resolver with an API, and its administrator.
fn resolver(tables: &str) -> (World, Server, Http) {
    let world = World::new(PUBLIC);
    world
        .folder
        .write("ads", "ads.test")
        .zone("a", 1, "www A 192.0.2.9");
    let server = world.serve(API, tables);
    let http = server.http("admin");
    (world, server, http)
}

#[track_caller]
fn get(http: &Http, path: &str) -> Value {
    http.get(&format!("/zonecut/v1/{path}"))
}

/// Sends `METHOD PATH`, with the path below the prefix.
fn call(http: &Http, line: &str, body: impl ToString) -> Answer {
    http.call(&line.replacen(' ', " /zonecut/v1/", 1), body)
}

/// Some fields of each item of a list, as one text.
fn rows(list: &Value, fields: &str) -> Vec<String> {
    let word = |value: &Value| value.as_str().map_or(value.to_string(), String::from);
    let row = |item: &Value| Vec::from_iter(fields.split(' ').map(|it| word(&item[it]))).join(" ");
    list.as_array().unwrap().iter().map(row).collect()
}

#[test]
fn reading_needs_a_role_and_changing_needs_an_administrator() {
    let (_world, server, _) = resolver("");
    let status = |token, line: &str| call(&server.http(token), line, "").status;
    for path in "status stats problems queries filters rules explain?name=x.test".split(' ') {
        let got = ["acme", "reader"].map(|it| status(it, &format!("GET {path}")));
        assert_eq!(got, [403, 200], "{path}");
    }
    for line in [
        "PUT rules/x.test",
        "DELETE rules/x.test",
        "POST filters/refresh",
    ] {
        assert_eq!(status("reader", line), 403, "{line}");
    }
    assert_eq!(status("admin", "GET no-such"), 404);
}
