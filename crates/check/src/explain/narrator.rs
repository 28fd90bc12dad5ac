//! The steps of the answer algorithm, in words.

use zonecut_authority::{AddressKind, Catalog, Observer, Proves, Served, Step};
use zonecut_wire::{FoldedName, Name, NameBuf, Rcode, Rtype, Section};
use zonecut_zone::{DenialKind, Found, Link, Node, Rrset, Zone};
use zonecut_zonefile::Sought;

use crate::{Asking, Reason, space};

pub struct Narrator<'c> {
    catalog: &'c Catalog,
    asking: Asking,
    qtype: Rtype,
    /// The name that is sought now, and its zone.
    name: NameBuf,
    zone: Option<Zone>,
    lookups: usize,
    pub steps: Vec<Reason>,
    /// The required RRsets that were written, each named as a noun.
    pub required: Vec<Reason>,
    /// How many steps and required RRsets there were before the sibling glue.
    glue_from: Option<(usize, usize)>,
    pub left_out: usize,
}

impl Observer for Narrator<'_> {
    fn step(&mut self, step: Step<'_>) {
        let (name, qtype) = (self.name.clone(), self.qtype);
        match step {
            Step::Zone { name, served } => self.chose(name, served),
            Step::Closed(served) => self.say(
                format!("The alias leads into {}, which this client may not see, so the chain ends here", served.origin()),
                "RFC 1035 section 4.1.1",
            ),
            Step::Matched(found) => self.matched(found),
            Step::Included { section, node, set } => self.included(section, node, set),
            Step::Substituted(target) => self.say(
                format!(
                    "A CNAME from {name} to {target} is made, with the DNAME's TTL and no signature"
                ),
                "RFC 6672 section 3.1",
            ),
            Step::Overflow => self.say(
                format!("Substituting in {name} would pass 255 octets, so the reply is YXDOMAIN"),
                "RFC 6672 section 2.2",
            ),
            Step::Loop => self.say(
                "The last alias leads back into the chain, which ends here".into(),
                "RFC 1034 section 3.6.2",
            ),
            Step::ChainLimit => self.say(
                "The chain is too long to follow further, and the client may go on from its end"
                    .into(),
                "RFC 6672 section 2.2",
            ),
            Step::NoData => self.say(
                format!("It has no {qtype} records, so there is no answer and no error"),
                "RFC 2308 section 2.2",
            ),
            Step::Proof { link, proves } => self.proof(link, proves),
            Step::Addresses {
                target,
                kind,
                node,
                set,
                fits,
            } => self.addresses(target, kind, node, set, fits),
            Step::SiblingGlueCrowded => {
                let (steps, required) = self
                    .glue_from
                    .unwrap_or((self.steps.len(), self.required.len()));
                self.steps.truncate(steps);
                self.required.truncate(required);
                self.left_out = 0;
                self.say(
                    "Not all sibling glue fits, so what a cycle needs goes first".into(),
                    "RFC 9471 section 3.2",
                );
            }
            Step::Refused { refusal, .. } => {
                let rfc = if refusal.rcode == Rcode::NOTIMP {
                    "RFC 6895 section 3.1"
                } else {
                    "RFC 1035 section 4.1.1"
                };
                self.say(format!("The reply is {refusal}"), rfc);
            }
            _ => {}
        }
    }
}

impl<'c> Narrator<'c> {
    pub fn new(catalog: &'c Catalog, name: Name<'_>, qtype: Rtype, asking: Asking) -> Self {
        Narrator {
            catalog,
            asking,
            qtype,
            name: name.to_buf(),
            zone: None,
            lookups: 0,
            steps: Vec::new(),
            required: Vec::new(),
            glue_from: None,
            left_out: 0,
        }
    }

    fn say(&mut self, text: String, rfc: &'static str) {
        self.steps.push(Reason {
            text,
            rfc,
            records: None,
        });
    }

    fn cite(&mut self, text: String, rfc: &'static str, node: Node<'_>, rtype: Rtype) {
        let records = self
            .zone_of(node)
            .map(|zone| (zone.origin().to_buf(), Sought::set(node.name(), rtype)));
        self.steps.push(Reason { text, rfc, records });
    }

    /// Addresses and proofs may come from another zone than the current one.
    fn zone_of(&self, node: Node<'_>) -> Option<&Zone> {
        let zones = node
            .name()
            .ancestry()
            .filter_map(|above| self.catalog.get(above)?.zone());
        zones
            .into_iter()
            .find(|zone| zone.node(node.name()) == Some(node))
    }

    fn chose(&mut self, name: Name<'_>, served: Option<&Served>) {
        const RFC: &str = "RFC 6672 section 3.2";
        (self.name, self.zone) = (name.to_buf(), served.and_then(Served::zone).cloned());
        self.lookups += 1;
        let rest = if self.lookups > 1 {
            ", so the client must follow the alias itself"
        } else {
            ""
        };
        match served.map(|served| (served.origin(), served.zone())) {
            None => self.say(format!("No zone here is an ancestor of {name}{rest}"), RFC),
            Some((origin, None)) => self.say(
                format!("{name} is in the zone {origin}, which is not loaded{rest}"),
                RFC,
            ),
            Some((origin, Some(_))) if origin != name && self.catalog.get(name).is_some() => {
                self.say(
                    format!("The DS records of {name} belong to its parent, the zone {origin}"),
                    "RFC 4035 section 3.1.4.1",
                );
            }
            Some((origin, Some(zone))) => {
                let unsigned = if self.asking.dnssec && !zone.is_signed() {
                    ", and it is not signed"
                } else {
                    ""
                };
                self.say(
                    format!("The nearest zone to {name} is {origin}{unsigned}"),
                    RFC,
                );
            }
        }
    }

    fn matched(&mut self, found: Found<'_>) {
        let name = self.name.clone();
        match found {
            Found::Exact(node) if node.rrsets().next().is_none() => self.say(
                format!("{name} exists only because there are names below it"),
                "RFC 4592 section 2.2.2",
            ),
            Found::Exact(node)
                if node.rrset(Rtype::DNAME).is_some() && self.qtype != Rtype::DNAME =>
            {
                self.cite(
                    format!("{name} exists, and its DNAME redirects only the names below it"),
                    "RFC 6672 section 2.3",
                    node,
                    Rtype::DNAME,
                );
            }
            Found::Exact(_) => self.say(format!("{name} exists"), "RFC 1034 section 4.3.2"),
            Found::Cut(cut) if self.qtype == Rtype::DS && cut.name() == name.name() => {
                self.cite(
                    format!("{name} is a zone cut, whose DS records are on this side"),
                    "RFC 4035 section 3.1.4.1",
                    cut,
                    Rtype::NS,
                );
            }
            Found::Cut(cut) => {
                self.cite(
                    format!(
                        "There is a zone cut at {}, so this is a referral, and not authoritative",
                        cut.name()
                    ),
                    "RFC 2181 section 6.1",
                    cut,
                    Rtype::NS,
                );
                self.hidden(
                    "the cut",
                    "RFC 2181 section 6.1",
                    cut.name() == name.name() && self.qtype == Rtype::NS,
                );
            }
            Found::Dname(node) => {
                let target = space::names(node, Rtype::DNAME)
                    .next()
                    .unwrap_or(Name::ROOT);
                self.cite(
                    format!(
                        "It lies below {}, whose DNAME leads to {target}",
                        node.name()
                    ),
                    "RFC 6672 section 2.2",
                    node,
                    Rtype::DNAME,
                );
                self.hidden("the DNAME", "RFC 6672 section 2.4", false);
            }
            Found::Wildcard { source, .. } => {
                let rtype = source
                    .rrset(self.qtype)
                    .or(source.rrsets().next())
                    .map_or(self.qtype, Rrset::rtype);
                self.cite(
                    format!(
                        "{name} does not exist, and the wildcard {} stands in for it",
                        source.name()
                    ),
                    "RFC 4592 section 3.3.1",
                    source,
                    rtype,
                );
            }
            Found::Missing { encloser } => {
                let text = format!(
                    "{name} does not exist, and no wildcard is directly below {}, so the reply is NXDOMAIN",
                    encloser.name()
                );
                self.say(text, "RFC 4592 section 3.3.1");
            }
        }
    }

    /// Mentions the records that whoever wrote them would expect in the answer.
    fn hidden(&mut self, by: &str, rfc: &'static str, is_sent: bool) {
        let zone = self.zone.clone().filter(|_| !is_sent);
        let node = zone.as_ref().and_then(|zone| zone.node(self.name.name()));
        if let Some((node, set)) =
            node.and_then(|node| Some((node, node.rrset(self.qtype).or(node.cname())?)))
        {
            self.cite(
                format!(
                    "The zone has {} {}, but {by} keeps that out of the answer",
                    node.name(),
                    set.rtype()
                ),
                rfc,
                node,
                set.rtype(),
            );
        }
    }

    fn included(&mut self, section: Section, node: Node<'_>, set: Rrset<'_>) {
        let (owner, rtype, name) = (node.name(), set.rtype(), &self.name);
        let is_signed = self.asking.dnssec
            && node.signatures(rtype).is_some()
            && !(rtype == Rtype::NS && node.is_cut());
        let signed = if is_signed {
            ", with its signature"
        } else {
            ""
        };
        let said = match (section, rtype) {
            (Section::Answer, Rtype::DNAME) if owner != name.name() => None,
            (Section::Answer, Rtype::CNAME) if !matches!(self.qtype, Rtype::CNAME | Rtype::ANY) => {
                let target = space::names(node, rtype).next().unwrap_or(Name::ROOT);
                Some((
                    format!(
                        "It is an alias of {target}, so its CNAME goes into the answer{signed}"
                    ),
                    "RFC 1034 section 3.6.2",
                ))
            }
            (Section::Answer, _) if self.qtype == Rtype::ANY => Some((
                format!("One RRset will do for ANY, and its {rtype} set is the answer{signed}"),
                "RFC 8482 section 4.1",
            )),
            (Section::Answer, _) => Some((
                format!("Its {rtype} RRset is the answer{signed}"),
                "RFC 2181 section 5.1",
            )),
            (_, Rtype::SOA) => {
                let ttl = self.zone.as_ref().map_or(set.ttl(), Zone::negative_ttl);
                Some((
                    format!("The SOA record says that this may be cached for {ttl} seconds"),
                    "RFC 2308 section 3",
                ))
            }
            (_, Rtype::DS) => Some((
                format!("The DS RRset goes with the referral{signed}"),
                "RFC 4035 section 3.1.4",
            )),
            _ => None,
        };
        let is_told = said.is_some();
        let (text, rfc) = said.unwrap_or_default();
        self.cite(text, rfc, node, rtype);
        self.require(format!("{owner} {rtype}{signed}"), "RFC 2181 section 9");
        self.steps
            .truncate(self.steps.len() - usize::from(!is_told));
    }

    /// Notes that the records of the last step are required.
    fn require(&mut self, text: String, rfc: &'static str) {
        let records = self.steps.last().and_then(|step| step.records.clone());
        self.required.push(Reason { text, rfc, records });
    }

    fn proof(&mut self, Link { node, matches }: Link<'_>, proves: Proves) {
        let is_hashed = self.zone.as_ref().and_then(Zone::denial) == Some(DenialKind::Nsec3);
        let (rtype, rfc) = if is_hashed {
            (Rtype::NSEC3, "RFC 5155 section 7.2")
        } else {
            (Rtype::NSEC, "RFC 4035 section 3.1.3")
        };
        let (name, qtype) = (&self.name, self.qtype);
        let found = self
            .zone
            .as_ref()
            .map(|zone| zone.find(&FoldedName::new(name.name())));
        let what = match (proves, found) {
            (Proves::NoName, _) if is_hashed => {
                format!("covers the hash of the next name towards {name}, so it does not exist")
            }
            (Proves::NoName, _) => format!("covers {name}, so it does not exist"),
            (Proves::NoWildcard, _) => {
                "covers the wildcard that could have stood in, so that does not exist".into()
            }
            (Proves::ClosestEncloser, _) => {
                let is_it = |above: &Name<'_>| {
                    let zone = self
                        .zone
                        .as_ref()
                        .filter(|zone| above.is_within(zone.origin()));
                    zone.and_then(|zone| zone.link(*above)) == Some(Link { node, matches })
                };
                format!(
                    "matches {}, the closest encloser, so that exists",
                    name.name().ancestry().find(is_it).unwrap_or(Name::ROOT)
                )
            }
            (Proves::OptOut, _) => format!(
                "covers the hash of the next name towards {name} and has opt-out, so a delegation there is unsigned"
            ),
            (_, Some(Found::Cut(cut))) => {
                format!("lists no DS, so {} is an unsigned zone", cut.name())
            }
            _ if !matches => format!("leads to a name below, so {name} has no records"),
            _ => format!("lists neither {qtype} nor CNAME, so the name has none"),
        };
        self.cite(
            format!("The {rtype} record of {} {what}", node.name()),
            rfc,
            node,
            rtype,
        );
    }

    fn addresses(
        &mut self,
        target: Name<'_>,
        kind: AddressKind,
        node: Node<'_>,
        set: Rrset<'_>,
        fits: bool,
    ) {
        let (what, rfc, is_required) = match kind {
            AddressKind::InDomainGlue => ("in-domain glue", "RFC 9471 section 3.1", true),
            AddressKind::CyclicGlue => ("cyclic sibling glue", "RFC 9471 section 2.3", true),
            AddressKind::SiblingGlue => ("sibling glue", "RFC 9471 section 3.2", false),
            AddressKind::Service => (
                "a record for the service's target",
                "RFC 9460 section 4.1",
                false,
            ),
            _ => (
                "an address that saves the client a query",
                "RFC 2181 section 10.3",
                false,
            ),
        };
        if matches!(kind, AddressKind::CyclicGlue | AddressKind::SiblingGlue) {
            self.glue_from
                .get_or_insert((self.steps.len(), self.required.len()));
        }
        let fate = match (is_required, fits) {
            (true, true) => "which is required, and is added",
            (true, false) => "which is required, and does not fit",
            (false, true) => "which is optional, and is added",
            (false, false) => "which is optional, and is left out for lack of room",
        };
        let rtype = set.rtype();
        self.cite(
            format!("{target} {rtype} is {what}, {fate}"),
            rfc,
            node,
            rtype,
        );
        if is_required && fits {
            self.require(format!("the {what} {target} {rtype}"), rfc);
        }
        self.left_out += usize::from(!fits);
    }
}
