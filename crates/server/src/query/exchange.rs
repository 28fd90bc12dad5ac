//! One query to one address: its request, and its reply with the signature checked.

use std::net::SocketAddr;

use anyhow::{Context, ensure};
use data_encoding::HEXLOWER;
use zonecut_dnssec::Tsig;
use zonecut_net::{Protocol, client};
use zonecut_wire::{
    Message, MessageBuilder, Opt, Question, Rcode, Record, Rtype, Section, Ttl, svcb,
};
use zonecut_zonefile::printable;

use super::{Nsid, Outcome, Query, connection, key, transfer};
use crate::clock;
use crate::reply::Shown;

const NSID: u16 = 3;

/// The message is the first of the reply.
pub async fn ask(query: &Query, server: SocketAddr) -> anyhow::Result<(Outcome, Message)> {
    let mut tsig = query.key.as_ref().map(Tsig::new);
    let request = request(query, tsig.as_mut())?;
    let first = async {
        let received = connection::send(query, server, &request).await?;
        ensure!(
            client::answers(&received.wire, &request),
            "what came is for another query"
        );
        Ok((Message::parse(&received.wire)?, received))
    };
    let (message, received) = first
        .await
        .with_context(|| format!("no reply from {server}"))?;
    let rcode = message.rcode();
    key::verify(tsig.as_mut(), &received.wire)
        .with_context(|| format!("the {rcode} reply from {server} cannot be trusted"))?;
    let mut reply = Shown::new(&message, received.wire.len());
    if let Some(stream) = received
        .stream
        .filter(|_| query.is_transfer() && rcode == Rcode::NOERROR)
    {
        transfer::read(query, stream, tsig.as_mut(), &message, &mut reply)
            .await
            .with_context(|| format!("no whole transfer from {server}"))?;
    }
    let outcome = Outcome {
        name: query.name.to_string(),
        r#type: query.qtype.to_string(),
        server,
        transport: received.transport.name(),
        milliseconds: received.began.elapsed().as_millis(),
        key: tsig.map(|tsig| tsig.key_name().to_string()),
        nsid: nsid(&message),
        expire: message.expire(),
        reply,
    };
    Ok((outcome, message))
}

fn request(query: &Query, tsig: Option<&mut Tsig>) -> anyhow::Result<Vec<u8>> {
    // The generator takes tens of milliseconds to start, which must not count for a handshake.
    let random = u16::from_be_bytes(zonecut_dnssec::random());
    // HTTPS and QUIC match replies by their streams, and want an ID of 0.
    let id = match query.protocol {
        Protocol::Https | Protocol::Quic => 0,
        _ => random,
    };
    let (name, qtype, class) = (query.name.name(), query.qtype, query.class);
    // Two root names, and of the numbers only the serial counts (RFC 1995 section 3).
    let soa = query
        .serial
        .map(|serial| [&[0, 0][..], &serial.to_be_bytes(), &[0; 16]].concat());
    let mut message = MessageBuilder::new(
        id,
        query.flags,
        Some(Question { name, qtype, class }),
        usize::MAX,
    );
    if let Some(data) = &soa {
        let record = Record {
            owner: name,
            ttl: Ttl::ZERO,
            rtype: Rtype::SOA,
            data,
        };
        message.push_as(Section::Authority, class, record)?;
    }
    let mut opt = Opt::new(query.bufsize, query.dnssec);
    opt.nsid = query.nsid.then_some(&[]);
    opt.expire = query.expire.then_some(None);
    if query.is_encrypted() {
        // RFC 8467 section 4.1.
        let signature = tsig.as_deref().map_or(0, Tsig::size);
        opt.pad(message.size() + signature, 128, usize::MAX);
    }
    let mut wire = message.finish((query.bufsize > 0).then_some(&opt));
    if let Some(tsig) = tsig {
        tsig.sign(&mut wire, clock::now());
    }
    Ok(wire)
}

fn nsid(message: &Message) -> Option<Nsid> {
    // Options have the form of service parameters.
    let (_, id) = svcb::params(&message.opt()?.data).find(|&(code, _)| code == NSID)?;
    Some(Nsid {
        hex: HEXLOWER.encode(id),
        text: printable(id),
    })
}
