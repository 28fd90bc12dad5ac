//! Record data as PowerDNS spells it. Tools compare what they read with what they have sent as
//! text, and would otherwise see a change each time.

use std::borrow::Cow;

pub fn of<'t>(rtype: &str, data: &'t str) -> Cow<'t, str> {
    let each = |word: fn(&str) -> Option<String>| {
        let words = data.split(' ').map(|it| word(it).unwrap_or(it.into()));
        Vec::from_iter(words).join(" ").into()
    };
    match rtype {
        "CDS" | "DLV" | "DS" | "SMIMEA" | "SSHFP" | "TLSA" | "ZONEMD" => {
            data.to_ascii_lowercase().into()
        }
        "LOC" => each(|word| {
            Some(format!(
                "{}.00m",
                word.strip_suffix('m')?.parse::<i64>().ok()?
            ))
        }),
        "HTTPS" | "SVCB" => each(|word| {
            let list = word.strip_prefix("alpn=\"")?.strip_suffix('"')?;
            let is_plain = |it: u8| it.is_ascii_alphanumeric() || b",-./".contains(&it);
            list.bytes().all(is_plain).then(|| format!("alpn={list}"))
        }),
        _ => data.into(),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_the_spelling_changes() {
        for (rtype, ours, theirs) in [
            ("DS", "1 13 2 AB", "1 13 2 ab"),
            (
                "LOC",
                "1 N 2 E -2m 0.50m 10m",
                "1 N 2 E -2.00m 0.50m 10.00m",
            ),
            (
                "HTTPS",
                "1 A. alpn=\"h2,h3\" port=8",
                "1 A. alpn=h2,h3 port=8",
            ),
            ("HTTPS", "1 . alpn=\"a;b\"", "1 . alpn=\"a;b\""),
            ("TXT", "\"AB 2m\"", "\"AB 2m\""),
        ] {
            assert_eq!(super::of(rtype, ours), theirs);
        }
    }
}
