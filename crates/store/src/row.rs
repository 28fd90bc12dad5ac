//! The row that says what is stored for one zone, and the rows of its deltas.

use std::sync::Arc;

use zonecut_wire::{Name, NameBuf};
use zonecut_zone::Delta;

use crate::{Kind, Membership};

/// In a row's first octet, beside its kind: a view's name follows the numbers.
const HAS_VIEW: u8 = 2;

/// Where an image is, and how many octets it has. Number zero is no image.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Extent {
    pub id: u64,
    pub size: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    pub name: NameBuf,
    /// Of at most 255 octets.
    pub view: Option<Arc<str>>,
    pub kind: Kind,
    /// The zone's file as it was last taken.
    pub source: Extent,
    /// The zone before the delta with the number `replay`.
    pub live: Extent,
    /// The deltas from `first` to before `next` are kept.
    pub first: u64,
    pub replay: u64,
    pub next: u64,
    pub expires: u64,
    pub membership: Option<Membership>,
}

impl Row {
    pub fn encode(&self) -> Vec<u8> {
        let Row {
            source,
            live,
            first,
            replay,
            next,
            expires,
            ..
        } = *self;
        let numbers = [
            source.id,
            source.size,
            live.id,
            live.size,
            first,
            replay,
            next,
            expires,
        ];
        let mut octets = vec![u8::from(self.kind == Kind::Secondary)];
        octets.extend(numbers.map(u64::to_be_bytes).as_flattened());
        if let Some(view) = &self.view {
            octets[0] |= HAS_VIEW;
            octets.push(view.len() as u8);
            octets.extend(view.as_bytes());
        }
        let member = self
            .membership
            .iter()
            .flat_map(|member| [&member.catalog, &member.node]);
        [&self.name]
            .into_iter()
            .chain(member)
            .for_each(|name| octets.extend(name.name().wire()));
        octets
    }

    pub fn decode(octets: &[u8]) -> Option<Row> {
        let (kind, rest) = octets.split_first()?;
        let (numbers, rest) = rest.split_at_checked(64)?;
        let numbers: [[u8; 8]; 8] = numbers.as_chunks().0.try_into().ok()?;
        let [
            source,
            source_size,
            live,
            live_size,
            first,
            replay,
            next,
            expires,
        ] = numbers.map(u64::from_be_bytes);
        let (view, rest) = match rest.split_first().filter(|_| kind & HAS_VIEW != 0) {
            Some((&size, rest)) => {
                let (view, rest) = rest.split_at_checked(size.into())?;
                (Some(str::from_utf8(view).ok()?.into()), rest)
            }
            None => (None, rest),
        };
        let (name, rest) = Name::split(rest)?;
        let membership = Name::split(rest).and_then(|(catalog, rest)| {
            Some(Membership {
                catalog: catalog.to_buf(),
                node: Name::split(rest)?.0.to_buf(),
            })
        });
        (first <= replay && replay <= next).then_some(Row {
            name: name.to_buf(),
            view,
            kind: *[Kind::Primary, Kind::Secondary].get(usize::from(kind & !HAS_VIEW))?,
            source: Extent {
                id: source,
                size: source_size,
            },
            live: Extent {
                id: live,
                size: live_size,
            },
            first,
            replay,
            next,
            expires,
            membership,
        })
    }

    pub fn uses(&self, image: u64) -> bool {
        image == self.source.id || image == self.live.id
    }
}

pub fn encode_delta(delta: &Delta) -> Vec<u8> {
    let cause = delta.cause.as_bytes();
    [
        &delta.time.to_be_bytes()[..],
        &(cause.len() as u32).to_be_bytes(),
        cause,
        delta.octets(),
    ]
    .concat()
}

pub fn decode_delta(octets: &[u8]) -> Option<Delta> {
    let (time, rest) = octets.split_first_chunk()?;
    let (len, rest) = rest.split_first_chunk()?;
    let (cause, records) = rest.split_at_checked(u32::from_be_bytes(*len) as usize)?;
    Delta::from_octets(
        records.into(),
        u64::from_be_bytes(*time),
        str::from_utf8(cause).ok()?,
    )
}
