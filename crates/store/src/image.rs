//! Whole zones, written in parts so that a large one does not hold up the commits of others.

use rusqlite::{OptionalExtension, params};
use zonecut_wire::{Name, Record};
use zonecut_zone::{Builder, Zone};
use zonecut_zonefile::Problems;

use crate::commit::set_durable;
use crate::row::Extent;
use crate::{Attempt, Error, Store, damaged, seal, unseal};

const PART: usize = 1 << 20;

/// A zone that has been written, and that no [`Journal`](crate::Journal) uses yet.
/// It is removed again when this is dropped.
#[derive(Debug)]
pub struct Image {
    pub(crate) store: Store,
    pub(crate) extent: Extent,
}

impl Store {
    /// Writes one version of a zone.
    pub fn write(&self, zone: &Zone) -> Result<Image, Error> {
        let mut image = Image {
            store: self.clone(),
            extent: Extent {
                id: self.new_id(),
                size: 0,
            },
        };
        let mut records = zone.records().peekable();
        for part in 0.. {
            let mut octets = Vec::new();
            while let Some(record) = records.next_if(|_| octets.len() < PART) {
                record.write(&mut octets);
            }
            if octets.is_empty() {
                break;
            }
            image.extent.size += octets.len() as u64;
            self.write_part(image.extent.id, part, octets)?;
        }
        Ok(image)
    }

    pub(crate) fn read(&self, origin: Name<'_>, extent: Extent) -> Attempt<Zone> {
        let broken = || damaged(&format!("the image of `{origin}` is changed or incomplete"));
        let (mut builder, mut problems) = (Builder::new(origin), Problems::default());
        let (mut part, mut size) = (0, 0);
        while size < extent.size {
            let sql = "SELECT data FROM images WHERE image = ? AND part = ?";
            let sealed: Option<Vec<u8>> = self
                .connection()
                .prepare_cached(sql)?
                .query_row([extent.id, part], |row| row.get(0))
                .optional()?;
            let octets = sealed
                .as_ref()
                .and_then(|sealed| unseal((extent.id, part), sealed))
                .ok_or_else(broken)?;
            Record::read_all(octets).for_each(|record| builder.add(record, 0, &mut problems));
            (part, size) = (part + 1, size + octets.len() as u64);
        }
        Ok(builder.finish(&mut problems).ok_or_else(broken)?)
    }

    /// What cannot be removed now is swept up when the store is next opened.
    pub(crate) fn discard(&self, image: u64) {
        let remove_part = || {
            let connection = self.connection();
            set_durable(&connection, false)?;
            let sql = "DELETE FROM images WHERE rowid IN (SELECT rowid FROM images WHERE image = ? LIMIT 8)";
            connection.prepare_cached(sql)?.execute([image])
        };
        while image != 0 && remove_part() == Ok(8) {
            std::thread::yield_now();
        }
    }

    fn write_part(&self, image: u64, part: u64, octets: Vec<u8>) -> Attempt {
        let sealed = seal((image, part), octets);
        let connection = self.connection();
        set_durable(&connection, false)?;
        connection
            .prepare_cached("INSERT INTO images VALUES (?, ?, ?)")?
            .execute(params![image, part, sealed])?;
        Ok(())
    }
}

impl Drop for Image {
    fn drop(&mut self) {
        self.store.discard(self.extent.id);
    }
}
