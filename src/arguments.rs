//! The commands that look at zones: `check`, `explain` and `diff`.

use std::path::PathBuf;

use clap::{ArgGroup, Args};
use zonecut_check::WARNINGS;
use zonecut_server::offline::gather::Selection;
use zonecut_wire::NameBuf;
use zonecut_zone::HostNames;

use super::{any_name, any_type, named_file};

#[derive(Debug, Args)]
#[group(skip)]
#[command(group(ArgGroup::new("what").required(true).multiple(true)))]
pub struct Zones {
    /// Zone files, or folders of them; `-` is standard input
    #[arg(value_name = "FILE", group = "what")]
    pub files: Vec<PathBuf>,

    /// A zone and its file; may be repeated
    #[arg(long = "zone", value_name = "NAME=FILE", value_parser = named_file, group = "what")]
    pub named: Vec<(NameBuf, PathBuf)>,

    /// The zone's name, for files that do not state it
    #[arg(long, value_name = "NAME")]
    pub origin: Option<NameBuf>,

    /// The zones of this configuration
    #[arg(long, short, value_name = "FILE", group = "what")]
    #[arg(conflicts_with_all = ["files", "named", "origin"])]
    pub config: Option<PathBuf>,
}

impl Zones {
    pub fn selection(&self) -> Selection {
        Selection {
            config: self.config.clone(),
            files: self.files.clone(),
            named: self.named.clone(),
            origin: self.origin.clone(),
        }
    }
}

#[derive(Debug, Args)]
pub struct Check {
    #[command(flatten)]
    pub zones: Zones,

    /// What to do about hosts whose names are not host names: ignore, warn or refuse
    #[arg(long, value_name = "ACTION", value_parser = host_names, conflicts_with = "config")]
    pub check_names: Option<HostNames>,

    /// Leave out the warnings with this code; may be repeated
    #[arg(long, short = 'A', value_name = "CODE", value_parser = warning, value_delimiter = ',')]
    pub allow: Vec<&'static str>,

    /// Make errors of the warnings with this code, or with `warnings` of all; may be repeated
    #[arg(long, short = 'D', value_name = "CODE", value_delimiter = ',')]
    #[arg(value_parser = |text: &str| if text == "warnings" { Ok("warnings") } else { warning(text) })]
    pub deny: Vec<&'static str>,

    /// Show every warning, and not only the first 20 of each kind in a zone
    #[arg(long)]
    pub all: bool,

    /// Print all findings as one JSON array
    #[arg(long)]
    pub json: bool,
}

#[derive(Debug, Args)]
pub struct Explain {
    #[command(flatten)]
    pub question: Question,

    #[command(flatten)]
    pub zones: Zones,

    /// Ask the server that runs with this configuration, which also explains recursion
    #[arg(long, requires = "config", conflicts_with_all = ["files", "named", "origin"])]
    pub live: bool,
}

#[derive(Debug, Args)]
pub struct Question {
    /// The name to ask about
    #[arg(value_parser = |text: &str| any_name(text).map(|name| name.to_string()))]
    pub name: String,

    /// The type to ask for, such as A or MX
    #[arg(value_name = "TYPE", value_parser = |text: &str| any_type(text).map(|rtype| rtype.0))]
    pub qtype: u16,

    /// Ask for signatures and proofs
    #[arg(long)]
    pub dnssec: bool,

    /// The UDP size that the client offers; 0 asks without EDNS
    #[arg(long, value_name = "N", default_value_t = 1232)]
    pub bufsize: u16,

    /// Ask as if over TCP
    #[arg(long, conflicts_with = "bufsize")]
    pub tcp: bool,

    /// Resolve from an empty cache, and leave the server's own alone
    #[arg(long, requires = "live")]
    pub fresh: bool,

    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
}

#[derive(Debug, Args)]
pub struct Diff {
    /// The zone file before the change; `-` is standard input
    pub old: PathBuf,

    /// The zone file after it
    pub new: PathBuf,

    /// The zone's name, if the files do not state it
    #[arg(long, value_name = "NAME")]
    pub origin: Option<NameBuf>,

    /// Show every query, and not only the first 20 of each effect
    #[arg(long)]
    pub all: bool,

    /// Exit with 1 if any answer changes
    #[arg(long)]
    pub exit_code: bool,

    /// Print all effects as one JSON array
    #[arg(long)]
    pub json: bool,
}

fn warning(text: &str) -> Result<&'static str, String> {
    let nearest = WARNINGS
        .iter()
        .copied()
        .min_by_key(|code| strsim::levenshtein(code, text));
    match nearest {
        Some(code) if code == text => Ok(code),
        Some(code) if strsim::levenshtein(code, text) <= 4 => {
            Err(format!("no warning has this code; did you mean `{code}`?"))
        }
        _ => Err(format!(
            "no warning has this code; they are {}",
            WARNINGS.join(", ")
        )),
    }
}

fn host_names(text: &str) -> Result<HostNames, &'static str> {
    zonecut_config::host_names(text).ok_or("write ignore, warn or refuse")
}
