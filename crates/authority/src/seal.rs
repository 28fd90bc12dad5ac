//! What goes around the records of a reply: its header, its OPT record and its signature.

use zonecut_dnssec::Tsig;
use zonecut_wire::{Flags, FoldedName, Header, MAX_MESSAGE, MIN_UDP_SIZE, Opt, Query};

use crate::caller::Caller;
use crate::channel::PADDING_BLOCK;
use crate::outcome::Outcome;
use crate::reply::Reply;
use crate::{Authority, Client, Role, Transport};

/// How the octets of a reply are shared out.
#[derive(Clone, Copy)]
pub struct Room {
    /// Where the records start, and where the OPT record must end.
    start: usize,
    limit: usize,
    /// The sizes of the OPT record's required part and of its options, and that of the signature.
    fixed: usize,
    options: usize,
    signature: usize,
}

impl<'a> Authority<'a> {
    #[inline(always)]
    pub(crate) fn opt<const PLAIN: bool>(
        &self,
        query: &Query<'_>,
        name: &FoldedName,
        caller: &Caller<'_>,
        is_accepted: bool,
    ) -> Option<Opt<'a>> {
        let (edns, client) = (query.edns?, caller.client);
        let mut opt = Opt::new(self.settings.max_udp_size, edns.dnssec_ok);
        if PLAIN {
            return Some(opt);
        }
        opt.cookie = caller.echo;
        let identity = self.settings.identity.as_bytes();
        opt.nsid = (edns.nsid && !identity.is_empty()).then_some(identity);
        if edns.expire && is_accepted {
            opt.expire = self.expire(name, query, client).map(Some);
        }
        if edns.keepalive && client.transport != Transport::Datagram {
            opt.keepalive = self.channel.keepalive_tenths();
        }
        // Whatever makes the message gives the padding its size.
        opt.padding = (edns.padding && client.transport.is_encrypted()).then_some(0);
        Some(opt)
    }

    /// Gives nothing if a buffer of this size cannot hold even an empty reply.
    #[inline(always)]
    pub(crate) fn room(
        &self,
        query: &Query<'_>,
        caller: &Caller<'_>,
        opt: Option<Opt<'_>>,
        buffer: usize,
    ) -> Option<Room> {
        let start = Header::SIZE + query.question.map_or(0, |question| question.size());
        let (fixed, options) = opt.map_or((0, 0), |o| (o.least_size(), o.size() - o.least_size()));
        let signature = caller.tsig.as_deref().map_or(0, Tsig::size);
        let size = self.size_limit(query, caller.client).min(buffer);
        let limit = size.saturating_sub(signature).max(start + fixed);
        (limit + signature <= buffer).then_some(Room {
            start,
            limit,
            fixed,
            options,
            signature,
        })
    }

    /// How long the zone that is asked about stays valid (RFC 7314 section 3).
    #[cold]
    fn expire(&self, name: &FoldedName, query: &Query<'_>, client: &Client) -> Option<u32> {
        let served = self.catalog.choose(name, query.question?.qtype)?;
        let whole = served.zone()?.soa().expire;
        Some(match served.role {
            Role::Primary => whole,
            Role::Secondary => served.expires.saturating_sub(client.time).min(whole.into()) as u32,
        })
    }

    /// RFC 6891 sections 6.2.3 and 6.2.5.
    #[inline]
    fn size_limit(&self, query: &Query<'_>, client: &Client) -> usize {
        let offered = query.edns.map_or(0, |edns| edns.udp_size);
        match client.transport {
            Transport::Datagram => offered
                .min(self.settings.max_udp_size)
                .max(MIN_UDP_SIZE)
                .into(),
            _ => MAX_MESSAGE,
        }
    }
}

impl Room {
    /// Copies the question, and gives the writer of the records.
    #[inline(always)]
    pub fn open<'b>(self, query: &Query<'_>, out: &'b mut [u8]) -> Reply<'b> {
        out[Header::SIZE..self.start].copy_from_slice(&query.wire[Header::SIZE..self.start]);
        Reply::new(
            &mut out[..self.limit - self.fixed],
            self.start,
            self.options,
        )
    }

    /// Where the records that are sent end, and how many each section has.
    #[inline(always)]
    pub fn close(self, reply: Reply<'_>, outcome: &Outcome) -> (usize, [u16; 3]) {
        match outcome.refusal.is_some() || outcome.flags.has(Flags::TC) {
            true => (self.start, [0; 3]),
            false => reply.finish(),
        }
    }

    /// The last stage. Returns the size of the message.
    #[inline(always)]
    pub fn seal<const PLAIN: bool>(
        self,
        query: &Query<'_>,
        caller: Caller<'_>,
        outcome: &Outcome,
        opt: Option<Opt<'_>>,
        (mut end, mut records): (usize, [u16; 3]),
        out: &mut [u8],
    ) -> usize {
        let (limit, signature) = (self.limit, self.signature);
        if let Some(opt) = opt {
            let mut opt: Opt<'_> = opt;
            opt.error = outcome.error();
            if outcome.is_slipped {
                (opt.nsid, opt.error) = (None, None);
            }
            if !PLAIN && opt.padding.is_some() {
                opt.pad(end + signature, PADDING_BLOCK, limit + signature);
            }
            if let Some(size) = opt.write(outcome.rcode, &mut out[end..limit]) {
                (end, records[2]) = (end + size, records[2] + 1);
            }
        }
        let header = Header {
            id: query.header.id,
            flags: query.header.flags.response(outcome.rcode) | outcome.flags,
            questions: query.question.is_some().into(),
            records,
        };
        out[..Header::SIZE].copy_from_slice(&header.to_wire());
        if let Some(mut tsig) = caller.tsig {
            let mut message = out[..end].to_vec();
            tsig.sign(&mut message, caller.client.time);
            end = message.len();
            out[..end].copy_from_slice(&message);
        }
        end
    }
}
