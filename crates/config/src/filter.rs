//! The `[[filter]]` tables.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use zonecut_policy::Action;
use zonecut_wire::{FoldedName, NameBuf};
use zonecut_zonefile::printable;

use super::table::Table;
use super::view::{NAME, short_name};
use super::{Config, Source, ZoneConfig, domain_name, tls, words};

const REFRESH: u64 = 86_400;
const MAX_SIZE: u64 = 256 << 20;

#[derive(Clone, Debug)]
pub struct FilterConfig {
    pub name: Arc<str>,
    pub origin: Origin,
    pub action: Option<Action>,
    pub logs_only: bool,
    /// Without a list, it is for all clients.
    pub views: Option<Vec<Arc<str>>>,
}

/// Where a filter's rules come from.
#[derive(Clone, Debug, PartialEq)]
pub enum Origin {
    File(PathBuf),
    Url(Download),
    /// The lines of a list.
    Names(Arc<str>),
    /// In lower case.
    Zone(NameBuf),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Download {
    pub url: String,
    /// In seconds.
    pub refresh: u64,
    pub max_size: u64,
    /// The text of a PEM file. Without one, the system's are trusted.
    pub authorities: Option<Vec<u8>>,
}

impl FilterConfig {
    /// A list that was named on the command line.
    pub fn new(name: &str, place: &str) -> FilterConfig {
        FilterConfig {
            name: name.into(),
            origin: Download::new(place).map_or_else(|| Origin::File(place.into()), Origin::Url),
            action: None,
            logs_only: false,
            views: None,
        }
    }

    pub(super) fn read(table: &mut Table<'_>, config: &Config) -> Option<FilterConfig> {
        table.require("name", "name = \"ads\"");
        let name = table.string("name", NAME, short_name);
        if config.resolver.is_none() {
            let cause = "a filter is for the resolver's answers, and there is no resolver";
            table.refuse("name", cause, "add a `[resolver]` table");
        }
        let views = table.list("views", "the name of a `[[view]]`", |text| {
            config.view_named(text)
        });
        if table.is_empty_list("views") {
            table.refuse(
                "views",
                "this filter would be for nobody",
                "name a view, or remove the key",
            );
        }
        let action = |text: &str| {
            let all = [
                Action::NxDomain,
                Action::NoData,
                Action::Null,
                Action::Refuse,
                Action::Drop,
                Action::TcpOnly,
                Action::Allow,
            ];
            all.into_iter().find(|action| action.word() == text)
        };
        let expected =
            "\"nxdomain\", \"nodata\", \"null\", \"refuse\", \"drop\", \"tcp-only\" or \"allow\"";
        let action = table.string("action", expected, action);
        let logs_only = table.flag("log-only").unwrap_or(false);
        let origin = origin(table, config, views.as_deref())?;
        Some(FilterConfig {
            name: name?,
            origin,
            action,
            logs_only,
            views,
        })
    }

    pub fn is_for(&self, view: Option<&Arc<str>>) -> bool {
        (self.views.as_ref()).is_none_or(|all| view.is_some_and(|view| all.contains(view)))
    }
}

impl Download {
    fn new(url: &str) -> Option<Download> {
        let rest = url
            .strip_prefix("https://")
            .or_else(|| url.strip_prefix("http://"))?;
        let is_sound = !rest.is_empty()
            && !rest.starts_with('/')
            && url.bytes().all(|it| it.is_ascii_graphic());
        is_sound.then(|| Download {
            url: url.into(),
            refresh: REFRESH,
            max_size: MAX_SIZE,
            authorities: None,
        })
    }
}

/// A URL is shown without its password and its query, which may be secrets.
impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Origin::File(path) => f.write_str(&words::path(path)),
            Origin::Zone(name) => name.fmt(f),
            Origin::Names(_) => f.write_str("names"),
            Origin::Url(Download { url, .. }) => {
                let (scheme, rest) = url.split_once("://").unwrap_or(("", url));
                let rest = rest.split(['?', '#']).next().unwrap_or(rest);
                let (host, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
                let host = host.rsplit('@').next().unwrap_or(host);
                f.write_str(&printable(format!("{scheme}://{host}{path}").as_bytes()))
            }
        }
    }
}

fn origin(table: &mut Table<'_>, config: &Config, views: Option<&[Arc<str>]>) -> Option<Origin> {
    const KINDS: [&str; 4] = ["file", "url", "zone", "names"];
    if !KINDS.iter().any(|key| table.has(key)) {
        table.require(
            "file",
            "file = \"ads.txt\"`, `url = \"https://...\"` or `zone = \"rpz.example\"",
        );
    }
    for (at, one) in KINDS.iter().enumerate() {
        KINDS[at + 1..]
            .iter()
            .for_each(|other| table.not_both(one, other));
    }
    let rule = |text: &str| {
        let alone = text.strip_prefix('=');
        let name = domain_name(alone.unwrap_or(text))
            .filter(|it| !it.name().is_root())?
            .to_string();
        let suits = |octet: u8| octet.is_ascii_alphanumeric() || b"-_.".contains(&octet);
        let is_address = name
            .trim_end_matches('.')
            .rsplit('.')
            .next()?
            .parse::<u64>()
            .is_ok();
        (name.bytes().all(suits) && !is_address).then(|| match alone {
            Some(_) => format!("|{}^\n", name.trim_end_matches('.')),
            None => format!("*.{name}\n"),
        })
    };
    let names = table.list(
        "names",
        "a host's name, which stands for all below it too, unless it has `=` before it",
        rule,
    );
    if table.peek("file").and_then(Download::new).is_some() {
        table.refuse("file", "this is a URL", "write `url` in place of `file`");
    }
    let download = table.string(
        "url",
        "a URL that starts with https:// or http://",
        Download::new,
    );
    let (refresh, max_size) = (
        table.number("refresh", 1..=365 * REFRESH),
        table.size("max-size"),
    );
    let authorities = tls::file(table, "tls-ca");
    table.only_with("url", &["refresh", "max-size", "tls-ca"]);
    let download = download.map(|download| Download {
        refresh: refresh.unwrap_or(REFRESH),
        max_size: max_size.unwrap_or(MAX_SIZE),
        authorities,
        ..download
    });
    let zone = table.string("zone", "the name of a `[[zone]]`", domain_name);
    if let Some(zone) = &zone {
        check_zone(table, zone, config, views);
    }
    let zone = zone.map(|zone| Origin::Zone(FoldedName::new(zone.name()).name().to_buf()));
    (table.path("file").map(Origin::File))
        .or(download.map(Origin::Url))
        .or(zone)
        .or(names.map(|all| Origin::Names(all.concat().into())))
}

/// Each client that the filter is for must see a zone of this name.
fn check_zone(table: &Table<'_>, name: &NameBuf, config: &Config, views: Option<&[Arc<str>]>) {
    let is_it =
        |zone: &&ZoneConfig| zone.name.as_ref() == Some(name) && zone.source != Source::Catalog;
    let owners = Vec::from_iter(
        config
            .zones
            .iter()
            .filter(is_it)
            .map(|zone| zone.view.as_ref()),
    );
    let sees = |view| owners.contains(&Some(view));
    if owners.is_empty() {
        let help = "add a `[[zone]]` with its `file` or its `primaries`";
        table.refuse("zone", &format!("`{name}` is not served here"), help);
    } else if !owners.contains(&None) && !views.is_some_and(|all| all.iter().all(sees)) {
        let cause = format!("not all clients of this filter see `{name}`");
        table.refuse(
            "zone",
            &cause,
            "remove the zone's `view`, or name just that in `views`",
        );
    }
}
