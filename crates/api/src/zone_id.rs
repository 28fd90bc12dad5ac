//! A zone's name as a part of a path. PowerDNS writes `=` and two hex digits for an odd octet.

use std::fmt::Write;

use percent_encoding::percent_decode_str;
use zonecut_server::operations::ZoneName;
use zonecut_wire::NameBuf;

use crate::reply::{Fault, Outcome};

pub fn of(name: &str) -> String {
    let mut id = String::new();
    for octet in name.bytes() {
        match octet.is_ascii_alphanumeric() || b".-".contains(&octet) && name != "." {
            true => id.push(octet.into()),
            false => _ = write!(id, "={octet:02X}"),
        }
    }
    id
}

/// The final dot may be missing.
pub fn parse(id: &str, view: Option<&str>) -> Outcome<ZoneName> {
    let escaped = id.replace('%', "%25").replace('=', "%");
    let text = percent_decode_str(&escaped).decode_utf8_lossy();
    let name = text.parse::<NameBuf>().map_err(|_| Fault::no_route())?;
    Ok(ZoneName {
        name: name.to_string(),
        view: view.map(String::from),
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_name_has_an_id_that_leads_back_to_it() {
        for (name, id) in [
            (".", "=2E"),
            ("0/25.2.0.192.in-addr.arpa.", "0=2F25.2.0.192.in-addr.arpa."),
            ("a_b=%41\\032.", "a=5Fb=3D=2541=5C032."),
        ] {
            assert_eq!(super::of(name), id);
            assert_eq!(super::parse(id, None).unwrap().name, name);
        }
    }
}
