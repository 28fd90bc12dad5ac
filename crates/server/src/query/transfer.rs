//! Reading a transfer to its end (RFC 5936 section 2.2, RFC 1995 section 4).

use anyhow::{Context, ensure};
use zonecut_dnssec::Tsig;
use zonecut_net::client::{self, Stream};
use zonecut_wire::rdata::{Soa, serial_after};
use zonecut_wire::{Message, MessageRecord, Rcode, Rtype};

use super::connection::within;
use super::{Query, key};
use crate::reply::{self, Shown};

/// The most that is kept of a transfer, in octets.
const MAX_TRANSFER: usize = 1 << 30;

/// Adds the messages after `first` to `reply`.
pub async fn read(
    query: &Query,
    mut stream: Box<dyn Stream>,
    mut tsig: Option<&mut Tsig>,
    first: &Message,
    reply: &mut Shown,
) -> anyhow::Result<()> {
    let Some(latest) = first.answer.first().and_then(serial) else {
        return Ok(());
    };
    let is_current = query.serial.is_some_and(|ours| !serial_after(latest, ours));
    if is_current && first.answer.len() == 1 {
        return Ok(());
    }
    // Each step of an IXFR has two SOA records, and the end stands where the next would begin.
    let mut soas = 0usize;
    let mut has_end = |records: &[MessageRecord]| {
        records.iter().filter_map(serial).any(|serial| {
            soas += 1;
            query.qtype == Rtype::AXFR || soas % 2 == 1 && serial == latest
        })
    };
    let (mut is_over, mut kept) = (has_end(&first.answer[1..]), 0);
    while !is_over {
        let wire = within(query.timeout, client::read_message(&mut stream))
            .await
            .context("the transfer broke off")?;
        let message = Message::parse(&wire)?;
        let rcode = message.rcode();
        ensure!(
            rcode == Rcode::NOERROR,
            "the transfer broke off with {rcode}"
        );
        key::verify(tsig.as_deref_mut(), &wire)?;
        let lines = message.answer.iter().map(reply::line);
        reply
            .answer
            .extend(lines.inspect(|line| kept += line.len()));
        (is_over, reply.size) = (has_end(&message.answer), reply.size + wire.len());
        ensure!(
            kept.max(reply.size) <= MAX_TRANSFER,
            "the transfer is larger than 1 GiB"
        );
    }
    ensure!(
        tsig.is_none_or(|tsig| tsig.is_complete()),
        "its last message has no signature, so it may have been changed on the way"
    );
    Ok(())
}

fn serial(record: &MessageRecord) -> Option<u32> {
    let soa = (record.rtype == Rtype::SOA).then(|| Soa::parse(&record.data));
    Some(soa??.serial)
}
