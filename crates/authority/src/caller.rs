//! The first stage: who has sent a request, as far as its signature and its cookie show.

use zonecut_dnssec::Tsig;
use zonecut_wire::{Name, Query};

use crate::cookie::{self, Cookie};
use crate::{Authority, Client, Observer, Sender, Step};

pub struct Caller<'c> {
    pub client: &'c Client,
    /// There is none if the request has no TSIG record, or a malformed one.
    pub tsig: Option<Box<Tsig>>,
    pub cookie: Cookie,
    /// The cookie for the reply.
    pub echo: Option<[u8; 24]>,
}

impl Caller<'_> {
    /// Whether its address is known not to be forged.
    #[inline]
    pub fn is_proven(&self) -> bool {
        self.cookie == Cookie::Valid || self.tsig.as_ref().is_some_and(|it| it.refusal().is_none())
    }

    pub fn sender(&self) -> Sender {
        let tsig = self.tsig.as_ref().filter(|it| it.refusal().is_none());
        Sender {
            address: self.client.address,
            key: tsig.map(|tsig| tsig.key_name().to_buf()),
            is_encrypted: self.client.transport.is_encrypted(),
        }
    }

    pub fn into_tsig(self) -> Option<Tsig> {
        self.tsig.map(|tsig| *tsig)
    }
}

impl Authority<'_> {
    #[inline(always)]
    pub(crate) fn identify<'c, const PLAIN: bool>(
        &self,
        query: &Query<'_>,
        client: &'c Client,
        observer: &mut impl Observer,
    ) -> Caller<'c> {
        let tsig = match !PLAIN && query.signed {
            true => self.verify(query, client, observer),
            false => None,
        };
        let offered = query.cookie.filter(|_| !PLAIN);
        let (cookie, echo) = cookie::check(offered, &self.settings.cookie_secrets, client);
        Caller {
            client,
            tsig,
            cookie,
            echo,
        }
    }

    #[cold]
    fn verify(
        &self,
        query: &Query<'_>,
        client: &Client,
        observer: &mut impl Observer,
    ) -> Option<Box<Tsig>> {
        let find = |name: Name<'_>| self.settings.keys.get(&name.to_buf()).cloned();
        let tsig = Tsig::accept(query.wire, client.time, find).ok()?;
        if let Some(error) = tsig.refusal() {
            observer.step(Step::BadSignature {
                key: tsig.key_name(),
                error,
            });
        }
        Some(tsig.into())
    }
}
