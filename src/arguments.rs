//! The arguments that commands share: zones, and names and types as people write them.

use std::path::PathBuf;

use clap::{ArgGroup, Args};
use zonecut_server::offline::gather::Selection;
use zonecut_wire::{NameBuf, Rtype};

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

pub fn named_file(text: &str) -> Result<(NameBuf, PathBuf), String> {
    let (name, file) = text
        .split_once('=')
        .ok_or("write it as example.com=example.com.zone")?;
    let name = name
        .parse()
        .map_err(|error| format!("the zone's name is not valid: {error}"))?;
    Ok((name, file.into()))
}

/// A name, whose international labels get their `xn--` form.
pub fn any_name(text: &str) -> Result<NameBuf, String> {
    let ascii = match text.is_ascii() {
        true => text.into(),
        false => idna::domain_to_ascii(text).map_err(|_| "it is not a valid international name")?,
    };
    ascii.parse().map_err(|error| format!("{error}"))
}

pub fn any_type(text: &str) -> Result<Rtype, &'static str> {
    Rtype::parse(text.as_bytes()).ok_or("write a record type, such as A, MX or TYPE65280")
}
