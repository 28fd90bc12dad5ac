//! Which lines of the live log one watcher wants, and how it gets them.

use std::fmt::Write;
use std::time::SystemTime;

use ipnet::IpNet;
use zonecut_wire::Rcode;

use crate::query_log::Line;
use crate::results::LiveQuery;

/// The response codes that have names lie below this.
const NAMED: u16 = 24;

pub struct Selection {
    pub client: Option<IpNet>,
    /// A part of the name, in lower case.
    pub name: Option<String>,
    pub result: Option<Wanted>,
    /// Whether clients are known only by their networks.
    pub masks: bool,
}

#[derive(Clone, Copy)]
pub enum Wanted {
    Blocked,
    /// Without a code, those that got no reply.
    Code(Option<Rcode>),
}

impl Wanted {
    pub fn parse(text: &str) -> Option<Wanted> {
        match &*text.to_ascii_uppercase() {
            "BLOCKED" => Some(Wanted::Blocked),
            "NONE" => Some(Wanted::Code(None)),
            text => {
                let code = (0..NAMED).map(Rcode).find(|it| it.to_string() == text);
                code.map(|code| Wanted::Code(Some(code)))
            }
        }
    }
}

impl Selection {
    /// `text` is room for the name.
    pub fn has(&self, line: &Line, text: &mut String) -> bool {
        let has_result = |wanted| match wanted {
            Wanted::Blocked => line.is_blocked,
            Wanted::Code(code) => line.rcode == code,
        };
        // Only what is shown is compared, or a search would tell what a mask hides.
        let has_client = |wanted: IpNet| {
            let client = line.client(self.masks);
            wanted.contains(&client) || client.contains(&wanted)
        };
        let has_name = |part: &str| {
            text.clear();
            line.question
                .iter()
                .for_each(|it| _ = write!(text, "{}", it.0));
            text.make_ascii_lowercase();
            text.contains(part)
        };
        self.result.is_none_or(has_result)
            && self.client.is_none_or(has_client)
            && self.name.as_deref().is_none_or(has_name)
    }

    pub fn show(&self, id: u64, line: &Line) -> LiveQuery {
        let time = line.at.duration_since(SystemTime::UNIX_EPOCH);
        LiveQuery {
            id,
            time: time.map_or(0, |it| it.as_millis() as u64),
            client: line.client(self.masks).network(),
            view: line.ticket.view.as_deref().map(String::from),
            transport: line.ticket.peer.protocol.name().into(),
            name: line.question.as_ref().map(|it| it.0.to_string()),
            r#type: line.question.as_ref().map(|it| it.1.to_string()),
            result: line.result(),
            cause: line.cause.clone(),
            blocked: line.is_blocked,
            micros: line.took.as_micros() as u64,
        }
    }
}
