//! Bringing a zone to the role that its configuration gives it, from whichever it has.

use zonecut_config::Source;
use zonecut_store::{Kind, Membership};
use zonecut_wire::rdata::serial_after;
use zonecut_zone::Zone;

use super::{Life, Role};
use crate::context::Cx;
use crate::gate::kind_of;
use crate::host::{Host, Journal};
use crate::ledger::Tie;
use crate::outcome::{Rejection, Taken};
use crate::primary::{File, How, Primary};
use crate::problems::Topic;
use crate::secondary::{Secondary, Standing, life};
use crate::serial::has_same_data;

/// What a load has for one zone, beside its configuration.
#[derive(Default)]
pub struct Order {
    /// The file unless it has errors.
    pub file: Option<Zone>,
    /// Whether that is to replace the zone, with all its updates.
    pub is_reset: bool,
    pub membership: Option<Membership>,
}

impl<H: Host> Life<H> {
    /// Takes the configuration in `cx`. If that fails, the zone goes on as it was.
    pub fn configure(&mut self, cx: &mut Cx<'_, H>, order: Order) -> Result<Taken, Rejection> {
        let trouble = self.restore(cx);
        self.find_keys(cx);
        match kind_of(&cx.config.source) {
            Kind::Secondary => {
                self.become_secondary(cx, order.membership);
                Ok(Taken::Same)
            }
            Kind::Primary => self.become_primary(cx, order, trouble),
        }
    }

    pub fn is_secondary(&self) -> bool {
        matches!(self.role, Role::Secondary(_))
    }

    /// Reads the newest that is stored for the zone, unless it has that. Returns why it cannot.
    fn restore(&mut self, cx: &mut Cx<'_, H>) -> Option<String> {
        if let Role::Unborn = self.role {
            self.gate.open(cx);
            self.role = Role::Primary(Primary::default());
        }
        if self.gate.journal().is_some() {
            return None;
        }
        cx.problems.clear(Topic::Store);
        if let Some(error) = cx.shelf.fault() {
            return Some(cx.host.explain(&error));
        }
        let copy = cx.shelf.take(cx.id, Kind::Secondary);
        if self.is_secondary() && self.gate.zone().is_some() {
            copy.into_iter()
                .for_each(|journal| self.gate.adopt(journal));
            return None;
        }
        let mut journal = copy.or_else(|| cx.shelf.take(cx.id, Kind::Primary))?;
        let stored = match journal.load(cx.config.history_size) {
            Ok(stored) => stored,
            Err(error) => {
                cx.shelf.put(cx.host, cx.id, journal);
                return Some(cx.host.explain(&error));
            }
        };
        let (expires, membership) = (journal.expires(), journal.membership().cloned());
        self.role = match journal.kind() {
            Kind::Secondary => {
                Role::Secondary(Secondary::new(expires, Standing::Confirmed, membership).into())
            }
            Kind::Primary => Role::Primary(Primary::with(stored.source.clone())),
        };
        self.gate.restore(cx, journal, stored);
        None
    }

    /// A primary's version is served until the first transfer, or until it would expire as a copy.
    fn become_secondary(&mut self, cx: &mut Cx<'_, H>, membership: Option<Membership>) {
        if let Role::Primary(primary) = &self.role {
            let lent = self
                .gate
                .journal()
                .map(Journal::expires)
                .filter(|&date| date > 0);
            let expires = lent.unwrap_or(cx.unix() + life(&self.gate));
            if let (Some(source), Some(_)) = (primary.source(), self.gate.zone()) {
                let started = primary
                    .safe_keeping(cx)
                    .and_then(|_| self.gate.start_journal(cx, source));
                if let Err(cause) = started.and_then(|()| self.gate.lend(cx, expires)) {
                    cx.complain(
                        Topic::Store,
                        &format!("the copy is served but not stored: {cause}"),
                    );
                }
            }
            let standing = self
                .gate
                .zone()
                .map_or(Standing::Confirmed, |_| Standing::Inherited);
            let mut secondary = Secondary::new(expires, standing, membership.clone());
            secondary.own_file = primary.source().cloned();
            self.role = Role::Secondary(secondary.into());
            [Topic::File, Topic::Updates]
                .into_iter()
                .for_each(|topic| cx.problems.clear(topic));
        }
        if let Role::Secondary(secondary) = &mut self.role {
            // A member whose label has changed starts afresh (RFC 9432 section 5.4).
            let label = |it: &Membership| it.node.name().first_label().to_ascii_lowercase();
            let (old, new) = (
                secondary.membership.as_deref().map(label),
                membership.as_ref().map(label),
            );
            if new.is_some() && old != new && self.gate.zone().is_some() {
                secondary.standing = Standing::Disowned;
            }
            secondary.membership = membership.map(Box::new);
            if self.signing.is_none() {
                secondary.forget_theirs();
            }
            secondary.restart();
        }
    }

    fn become_primary(
        &mut self,
        cx: &mut Cx<'_, H>,
        order: Order,
        trouble: Option<String>,
    ) -> Result<Taken, Rejection> {
        let config = cx.config.clone();
        let has_file = config.source != Source::Store;
        // Its file alone might lack updates that were acknowledged.
        let needs_store = !config.access.update.is_empty() || !has_file;
        if let Role::Primary(primary) = &mut self.role {
            primary.is_shut_out = trouble.is_some();
        }
        let has_patches = config.has_admin && self.gate.tie() == Tie::Updated;
        match &trouble {
            Some(cause) if needs_store || has_patches => {
                return Err(Rejection::Other(cause.clone()));
            }
            Some(cause) if config.has_state() || cx.shelf.fault().is_none() => cx.complain(
                Topic::Store,
                &format!("it is served from its file alone, since {cause}"),
            ),
            _ => {}
        }
        let how = if order.is_reset {
            How::Replacing
        } else {
            How::Edited
        };
        let mut file = order.file.map(|zone| File { zone, how });
        if let Some(signing) = &mut self.signing {
            let source = file.as_ref().map(|file| &file.zone);
            (signing.prepare(cx, &mut self.gate, source)).map_err(Rejection::Keys)?;
            source.map(|source| signing.review(cx, source));
        }
        if self.is_secondary() {
            if has_file && file.is_none() {
                return Err(Rejection::Broken);
            }
            self.promote(cx, file.as_mut(), trouble.is_some())?;
        } else if self
            .gate
            .journal()
            .is_some_and(|journal| journal.expires() > 0)
        {
            self.gate.take_over(cx).map_err(Rejection::Other)?;
        }
        if let (Some(file), Some(live), true) =
            (&mut file, self.gate.zone(), self.gate.is_fileless())
        {
            let_replace(file, live)?;
        }
        let result = self.take_file(cx, file, has_file);
        if result.is_ok() {
            self.gate.note_fileless(cx, !has_file);
        }
        if let Role::Primary(primary) = &self.role
            && let Some(source) = primary.source().filter(|_| needs_store)
            && self
                .gate
                .zone()
                .is_some_and(|zone| !zone.is_signed() || self.signing.is_some())
        {
            // Now, so that the first update need not wait for it. It is tried again then.
            match self.gate.start_journal(cx, source) {
                Ok(()) => cx.problems.clear(Topic::Updates),
                Err(cause) => {
                    cx.complain(Topic::Updates, &format!("updates get SERVFAIL: {cause}"))
                }
            }
        }
        result
    }

    /// Makes the copy the primary's version, which the file then replaces unless it is older.
    fn promote(
        &mut self,
        cx: &mut Cx<'_, H>,
        file: Option<&mut File>,
        is_shut_out: bool,
    ) -> Result<(), Rejection> {
        let Role::Secondary(secondary) = &self.role else {
            return Ok(());
        };
        // No transfer has come since it was last a primary, so that role goes on where it was.
        let own = secondary.own_file.clone();
        if let (None, Some(file), Some(copy)) = (&own, file, secondary.theirs(&self.gate)) {
            match secondary.is_expired(cx.host.now()) {
                true => file.how = How::Afresh,
                false => let_replace(file, copy)?,
            }
        }
        if !is_shut_out && (own.is_none() || self.gate.journal().is_some()) {
            self.gate.take_over(cx).map_err(Rejection::Other)?;
        }
        let mut primary = Primary::with(own.or(self.gate.zone().cloned()));
        primary.is_shut_out = is_shut_out;
        self.role = Role::Primary(primary);
        for topic in [Topic::Expiry, Topic::Refresh, Topic::Catalog] {
            cx.problems.clear(topic);
        }
        Ok(())
    }

    /// Brings the current version up to date with the keys and the ledger, and then with the file.
    fn take_file(
        &mut self,
        cx: &mut Cx<'_, H>,
        mut file: Option<File>,
        has_file: bool,
    ) -> Result<Taken, Rejection> {
        let (Role::Primary(primary), gate) = (&mut self.role, &mut self.gate) else {
            return Err(Rejection::Broken);
        };
        let mut signing = self.signing.as_deref_mut();
        if let Some(live) = gate.zone() {
            let is_fit =
                live.is_signed() == signing.is_some() && (gate.is_made() || signing.is_none());
            let is_presigned = live.is_signed() && !gate.is_made() && signing.is_none();
            match (&mut file, gate.tie()) {
                _ if (is_fit || is_presigned) && !gate.is_overtaken() => {}
                (Some(file), _) if file.how != How::Edited => {}
                (Some(file), Tie::File) => file.how = How::Replacing,
                _ if gate.is_overtaken() => primary
                    .reissue(cx, gate, signing.as_deref_mut(), "return of an older store")
                    .map_err(Rejection::Other)?,
                _ if signing.is_some() => primary
                    .reissue(cx, gate, signing.as_deref_mut(), "signing")
                    .map_err(Rejection::Keys)?,
                _ => primary
                    .reissue(cx, gate, None, "end of signing")
                    .map_err(Rejection::Keys)?,
            }
        }
        let result = match file {
            Some(file) => primary.take(cx, gate, signing, file),
            None if has_file => Err(Rejection::Broken),
            None if gate.zone().is_some() => Ok(Taken::Same),
            None => Err(Rejection::Other(
                "nothing is stored for it; give it a `file` or `primaries` first, or if the API has made it, delete it and make it anew".into(),
            )),
        };
        let signed = self.sign(cx).map_err(Rejection::Keys);
        result.and_then(|taken| signed.map(|()| taken))
    }
}

/// A zone's first file takes the place of what it has had without one, unless the file is older.
fn let_replace(file: &mut File, current: &Zone) -> Result<(), Rejection> {
    let (own, theirs) = (file.zone.soa().serial, current.soa().serial);
    if file.how == How::Edited && serial_after(theirs, own) && !has_same_data(&file.zone, current) {
        return Err(Rejection::Other(format!(
            "its serial {own} is before the zone's {theirs}, whose changes would be lost; \
             start from `zonecut zone export`, or take it as it is with `zonecut zone reset`"
        )));
    }
    file.how = How::Replacing;
    Ok(())
}
