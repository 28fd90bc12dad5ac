//! A client for the HTTP API.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use serde_json::{Value, json};

use crate::harness::{Folder, PATIENCE, SERVER, Server, zone_table};

/// Goes at the end of `[server]`. Each token's secret is its name and `-0123456789abcdef`.
pub const API: &str = r#"api = "127.0.0.1:0"
[[token]]
name = "admin"
secret = "admin-0123456789abcdef"
role = "admin"
[[token]]
name = "reader"
secret = "reader-0123456789abcdef"
role = "read"
[[token]]
name = "acme"
secret = "acme-0123456789abcdef"
"#;

pub struct Http {
    pub address: SocketAddr,
    /// The lines of the header, but for those about the body.
    pub fields: String,
}

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    pub head: String,
    pub text: String,
    /// Null if the body is not JSON.
    pub json: Value,
}

impl Server {
    pub fn http(&self, token: &str) -> Http {
        Http::new(self.address_of("the API"), token)
    }
}

impl Http {
    pub fn new(address: SocketAddr, token: &str) -> Http {
        let fields = format!("Host: {address}\r\nX-API-Key: {token}-0123456789abcdef\r\n");
        Http { address, fields }
    }

    /// The JSON of a GET that succeeds.
    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        let answer = self.call(&format!("GET {path}"), "");
        assert_eq!(answer.status, 200, "{path}: {}", answer.text);
        answer.json
    }

    /// Sends `METHOD PATH`. HTTP/1.0 keeps the reply free of chunks.
    pub fn call(&self, line: &str, body: impl ToString) -> Answer {
        let (mut stream, body) = (TcpStream::connect(self.address).unwrap(), body.to_string());
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let (fields, size) = (&self.fields, body.len());
        let request = format!("{line} HTTP/1.0\r\n{fields}Content-Length: {size}\r\n\r\n{body}");
        stream.write_all(request.as_bytes()).unwrap();
        let mut all = String::new();
        stream.read_to_string(&mut all).unwrap();
        let (head, text) = all.split_once("\r\n\r\n").unwrap();
        Answer {
            status: head[9..12].parse().unwrap(),
            head: head.to_lowercase(),
            text: text.into(),
            json: serde_json::from_str(text).unwrap_or_default(),
        }
    }
}

pub const ZONES: &str = "/api/v1/servers/localhost/zones";

/// The zone `a` with `keys`, and whatever tables follow those.
pub fn start(keys: &str) -> (Folder, Server) {
    let folder = Folder::new();
    configure(folder.zone("a", 1, "www A 192.0.2.1"), keys);
    let server = folder.serve("-c z.toml");
    (folder, server)
}

pub fn configure(folder: &Folder, keys: &str) {
    folder.write("z.toml", [SERVER, API, &zone_table("a"), keys].concat());
}

/// From `NAME TYPE DATA|DATA`. Without data, it is deleted.
pub fn rrset(line: &str) -> Value {
    let mut words = line.splitn(3, ' ');
    let (name, rtype) = (words.next(), words.next());
    let records = words.flat_map(|all| all.split('|'));
    let records = Vec::from_iter(records.map(|it| json!({"content": it, "disabled": false})));
    let how = if records.is_empty() {
        "DELETE"
    } else {
        "REPLACE"
    };
    json!({"name": name, "type": rtype, "ttl": 60, "changetype": how, "records": records})
}

impl Http {
    pub fn patch(&self, zone: &str, lines: &[&str]) -> Answer {
        let rrsets = Vec::from_iter(lines.iter().map(|line| rrset(line)));
        self.call(
            &format!("PATCH {ZONES}/{zone}"),
            json!({ "rrsets": rrsets }),
        )
    }
}

impl Answer {
    #[track_caller]
    pub fn is(self, status: u16, words: &str) -> Value {
        let is_so = self.status == status && self.text.contains(words);
        assert!(is_so, "{} {}", self.status, self.text);
        self.json
    }
}
