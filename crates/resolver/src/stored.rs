//! Entries as octets, for the file that outlasts a restart and for the shared cache.
//!
//! `docs/store.md` has the formats. What is read here may be damaged, or from anybody.

use std::io::{self, Read, Write};
use std::net::{IpAddr, Ipv6Addr};

use zonecut_dnssec::Hash;
use zonecut_wire::{FoldedName, Name, NameBuf, Record, RecordBuf, Rtype, rdata};

use crate::cache::stale_limit;
use crate::entry::{Draft, Use};
use crate::realm::Realm;
use crate::scrub::Rrset;
use crate::{Entry, Options, Outcome, Rank, Resolver, Security, Time, TopBitTtl};

const HEADER: &[u8] = b"zonecut cache, format ";
const VERSION: u8 = 1;

/// Entries are written in blocks of about this size, each with its own checksum.
const BLOCK: usize = 1 << 20;
const CHECKSUM: usize = 16;

/// The date may seem to have gone back this many seconds, as between the machines of a fleet.
const SKEW: u32 = 5;

// The position in each list is the stored number.
const USES: [Use; 4] = [Use::Answer, Use::Referral, Use::Trust, Use::Parent];
const OUTCOMES: [Outcome; 3] = [Outcome::Data, Outcome::NoData, Outcome::NameError];
const SECURITIES: [Security; 3] = [Security::Unchecked, Security::Insecure, Security::Secure];
const RANKS: [Rank; 5] = [
    Rank::Additional,
    Rank::NonAuthoritative,
    Rank::Authority,
    Rank::Answer,
    Rank::Validated,
];

impl Resolver {
    /// Writes the cache, for [`Resolver::load_cache`], and returns the number of entries.
    pub fn save_cache(&self, out: &mut impl Write, now: Time) -> io::Result<usize> {
        out.write_all(&[HEADER, format!("{VERSION}\n").as_bytes()].concat())?;
        let head = [&self.identity[..], &now.seconds().to_be_bytes()].concat();
        write_block(out, &head)?;
        let (mut block, mut count, limit) = (Vec::new(), 0, self.limit(now));
        // The next process may serve other zones.
        let entries = (self.cache.all()).filter(|it| it.is_alive(limit) && it.realm.cut == 0);
        for octets in entries.filter_map(|entry| encode(&entry, now)) {
            block.extend((octets.len() as u32).to_be_bytes());
            block.extend(octets);
            count += 1;
            if block.len() >= BLOCK {
                write_block(out, &std::mem::take(&mut block))?;
            }
        }
        if !block.is_empty() {
            write_block(out, &block)?;
        }
        write_block(out, &[]).map(|()| count)
    }

    /// Takes what [`Resolver::save_cache`] wrote, less what has expired since, and returns the
    /// number of entries. It is for a resolver that has not begun to work. On an error, which says
    /// what is wrong with the octets, the cache is left empty.
    pub fn load_cache(&self, input: &mut impl Read, now: Time) -> Result<usize, String> {
        self.read_cache(input, now)
            .inspect_err(|_| self.flush(Name::ROOT))
    }

    fn read_cache(&self, input: &mut impl Read, now: Time) -> Result<usize, String> {
        let mut line = [0; HEADER.len() + 2];
        input.read_exact(&mut line).map_err(describe)?;
        match line.strip_prefix(HEADER) {
            Some([digit, b'\n']) if *digit == b'0' + VERSION => {}
            Some(_) => return Err("it has the format of another version of zonecut".into()),
            None => return Err("it is not a cache file".into()),
        }
        let head = read_block(input)?;
        let saved = head.strip_prefix(&self.identity);
        let saved = saved.ok_or("it was made with other settings")?;
        let saved = u32::from_be_bytes(saved.try_into().map_err(|_| DAMAGED)?);
        if saved > now.seconds().saturating_add(SKEW) {
            return Err("it is from a later time than the clock shows".into());
        }
        let mut count = 0;
        loop {
            let block = read_block(input)?;
            if block.is_empty() {
                return Ok(count);
            }
            let mut rest = &block[..];
            while let Some((&size, tail)) = rest.split_first_chunk() {
                let size = u32::from_be_bytes(size) as usize;
                let octets;
                (octets, rest) = tail.split_at_checked(size).ok_or(DAMAGED)?;
                let entry = decode(octets, &self.options, now).ok_or(DAMAGED)?;
                if entry.is_alive(self.limit(now)) && entry.realm.cut == 0 {
                    self.cache.put(entry, now);
                    count += 1;
                }
            }
        }
    }

    /// What was alive at this time is still of use.
    fn limit(&self, now: Time) -> Time {
        if self.options.serve_stale {
            stale_limit(now)
        } else {
            now
        }
    }
}

const DAMAGED: &str = "it is damaged";

fn describe(error: io::Error) -> String {
    match error.kind() {
        io::ErrorKind::UnexpectedEof => "it is cut short".into(),
        _ => error.to_string(),
    }
}

fn checksum(octets: &[u8]) -> [u8; CHECKSUM] {
    let digest = Hash::Sha256.digest(|feed| feed(octets));
    std::array::from_fn(|at| digest[at])
}

fn write_block(out: &mut impl Write, block: &[u8]) -> io::Result<()> {
    out.write_all(&(block.len() as u32).to_be_bytes())?;
    out.write_all(block)?;
    out.write_all(&checksum(block))
}

fn read_block(input: &mut impl Read) -> Result<Vec<u8>, String> {
    let (mut size, mut sum) = ([0; 4], [0; CHECKSUM]);
    input.read_exact(&mut size).map_err(describe)?;
    let size = Some(u32::from_be_bytes(size) as usize).filter(|&size| size <= 2 * BLOCK);
    let mut block = vec![0; size.ok_or(DAMAGED)?];
    input.read_exact(&mut block).map_err(describe)?;
    input.read_exact(&mut sum).map_err(describe)?;
    Ok((sum == checksum(&block)).then_some(block).ok_or(DAMAGED)?)
}

/// Bogus data, and what comes from the served zones, has no stored form.
pub fn encode(entry: &Entry, now: Time) -> Option<Vec<u8>> {
    fn number<T: PartialEq>(all: &[T], one: T) -> Option<u8> {
        all.iter().position(|each| *each == one).map(|at| at as u8)
    }
    let origin = match entry.origin {
        Some(IpAddr::V4(address)) => address.to_ipv6_mapped(),
        Some(IpAddr::V6(address)) => address,
        None => Ipv6Addr::UNSPECIFIED,
    };
    // If the date has been set back since, the other clock knows better.
    let by_timer = entry.expires.saturating_sub(now.millis).div_ceil(1000) as u32;
    let until = entry.until.min(now.seconds().saturating_add(by_timer));
    let answer_size: usize = entry.records().map(Record::size).sum();
    let kinds = [
        VERSION,
        number(&USES, entry.used_for)?,
        number(&OUTCOMES, entry.outcome)?,
        number(&SECURITIES, entry.security)?,
        number(&RANKS, entry.rank)?,
        entry.realm.cut,
        entry.realm.is_fallback.into(),
    ];
    let numbers = [entry.ttl, until, answer_size as u32].map(u32::to_be_bytes);
    let parts: [&[u8]; 5] = [
        &kinds,
        &entry.rtype().0.to_be_bytes(),
        numbers.as_flattened(),
        &origin.octets(),
        &entry.octets,
    ];
    Some(parts.concat()).filter(|octets| octets.len() < BLOCK)
}

/// The entry, with its TTL counted down by the date.
pub fn decode(octets: &[u8], options: &Options, now: Time) -> Option<Entry> {
    let (&[VERSION, used_for, outcome, security, rank, cut, is_fallback], rest) =
        octets.split_first_chunk()?
    else {
        return None;
    };
    let (&rtype, rest) = rest.split_first_chunk()?;
    let (numbers, rest) = rest.split_first_chunk::<12>()?;
    let [ttl, until, answer_size] =
        [0, 1, 2].map(|at| u32::from_be_bytes(numbers.as_chunks().0[at]));
    let (&origin, rest) = rest.split_first_chunk::<16>()?;
    let (name, rest) = Name::split(rest)?;
    let (answer, support) = rest.split_at_checked(answer_size as usize)?;
    let draft = Draft {
        rank: *RANKS.get(usize::from(rank))?,
        security: *SECURITIES.get(usize::from(security))?,
        origin: Some(Ipv6Addr::from(origin).to_canonical()).filter(|ip| !ip.is_unspecified()),
        realm: Realm {
            cut,
            is_fallback: is_fallback != 0,
        },
        ttl: ttl.min(options.max_ttl),
        ..Draft::new(
            Rtype(u16::from_be_bytes(rtype)),
            *OUTCOMES.get(usize::from(outcome))?,
            sets(answer)?,
            sets(support)?,
        )
    };
    let is_whole = draft.answer.iter().all(|set| !set.data.is_empty())
        && draft.answer.is_empty() != (draft.outcome == Outcome::Data)
        && draft.answer.last().is_none_or(|set| {
            set.owner.name() == name && (set.rtype == draft.rtype || draft.rtype == Rtype::ANY)
        });
    let mut entry = draft.finish(name, *USES.get(usize::from(used_for))?, now);
    entry.until = entry.until.min(until);
    let left = entry.until.saturating_sub(now.seconds());
    // An entry that has expired must still look recent to `serve-stale`, just after a start.
    entry.expires = now.millis + (u64::from(left) * 1000).max(u64::from(now.millis == 0));
    is_whole.then_some(entry)
}

fn sets(octets: &[u8]) -> Option<Vec<Rrset>> {
    let is_sound = |r: &Record<'_>| r.rtype.is_data() && rdata::has_layout(r.rtype, r.data);
    let sound = || Record::read_all(octets).take_while(is_sound);
    (sound().map(Record::size).sum::<usize>() == octets.len()).then(|| Rrset::group(sound()))
}

/// Resolvers whose options have the same digest may take each other's entries.
pub fn identity(options: &Options) -> [u8; 16] {
    let name = |name: &NameBuf| FoldedName::new(name.name()).name().to_string();
    let record = |kind: &str, record: &RecordBuf| {
        let data = data_encoding::HEXLOWER.encode(&record.data);
        format!("{kind} {} {} {data}", name(&record.owner), record.rtype.0)
    };
    let mut lines = vec![format!(
        "ttl {} {} {} reverse {}",
        options.min_ttl,
        options.max_ttl,
        options.top_bit_ttl == TopBitTtl::Cap,
        options.private_reverse,
    )];
    lines.extend(options.root_hints.iter().map(|hint| record("hint", hint)));
    lines.extend(
        options
            .trust_anchors
            .iter()
            .map(|anchor| record("anchor", anchor)),
    );
    for (kind, zones) in [
        ("insecure", &options.insecure),
        ("stub", &options.stubs),
        ("fallback", &options.fallbacks),
    ] {
        lines.extend(zones.iter().map(|zone| format!("{kind} {}", name(zone))));
    }
    for (zone, servers) in &options.forwards {
        lines.extend(servers.iter().map(|server| {
            let is_encrypted = options.stream_only.contains(server);
            format!("forward {} {server} {is_encrypted}", name(zone))
        }));
    }
    // The order in the configuration makes no difference.
    lines.sort();
    checksum(lines.join("\n").as_bytes())
}
