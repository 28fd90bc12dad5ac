//! Clients that prove a name with a certificate (RFC 9103 section 7.5).
//!
//! The handshake checks only that the client has the key. The chain is judged afterwards, so that
//! a stranger's certificate is as good as none, and a resumed session is held to the authorities
//! and the date of today.

use std::sync::Arc;

use rustls::client::danger::HandshakeSignatureValid;
use rustls::crypto::{verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{DigitallySignedStruct, DistinguishedName, RootCertStore, SignatureScheme};
use webpki::{EndEntityCert, Error, KeyUsage};
use zonecut_wire::NameBuf;

use crate::Identity;
use crate::tls::PROVIDER;

/// What has come of a client's certificate.
#[derive(Clone, Debug, Default)]
pub enum Credentials {
    /// The transport does not ask for one, or the server trusts no authority.
    #[default]
    Unasked,
    /// The client has shown none.
    Missing,
    /// Why it does not count, and the mend, in words that follow "its certificate".
    Distrusted(&'static str),
    /// It is trusted, and has these DNS names.
    Names(Arc<[NameBuf]>),
}

/// Those who may vouch for clients.
#[derive(Debug)]
pub struct Authorities {
    named: Vec<CertificateDer<'static>>,
    roots: RootCertStore,
}

impl Authorities {
    pub fn new(named: Vec<CertificateDer<'static>>) -> Option<Authorities> {
        let mut roots = RootCertStore::empty();
        let (_, damaged) = roots.add_parsable_certificates(named.clone());
        (damaged == 0).then_some(Authorities { named, roots })
    }

    pub fn judge(&self, chain: &[CertificateDer<'_>]) -> Credentials {
        let Some((own, others)) = chain.split_first() else {
            return Credentials::Missing;
        };
        let names = EndEntityCert::try_from(own).and_then(|parsed| {
            match parsed.verify_for_usage(
                PROVIDER.signature_verification_algorithms.all,
                &self.roots.roots,
                others,
                UnixTime::now(),
                KeyUsage::client_auth(),
                None,
                None,
            ) {
                Ok(_) => {}
                // The allowance that servers have, for what `openssl req -x509` makes.
                Err(Error::CaUsedAsEndEntity) if self.named.contains(own) => {}
                Err(error) => return Err(error),
            }
            let names = parsed.valid_dns_names();
            Ok(names.filter_map(|name| name.parse().ok()).collect())
        });
        names.map_or_else(
            |error| Credentials::Distrusted(flaw(&error)),
            Credentials::Names,
        )
    }
}

fn flaw(error: &Error) -> &'static str {
    match error {
        // An authority of the same name has another key.
        Error::UnknownIssuer | Error::InvalidSignatureForPublicKey | Error::CaUsedAsEndEntity => {
            "is not from a trusted authority; trust that one, or have the client send its whole chain"
        }
        Error::CertExpired { .. } => "has expired; renew it",
        Error::CertNotValidYet { .. } => "is not valid yet; check the clocks",
        Error::RequiredEkuNotFoundContext(_) => {
            "is not for clients; issue it with the extended key usage `clientAuth`"
        }
        _ => "is damaged or breaks a rule of X.509; see what `openssl verify` says of it",
    }
}

/// Asks for a certificate while the identity has authorities, and does not insist.
#[derive(Debug)]
pub struct Invitation(pub Arc<Identity>);

impl ClientCertVerifier for Invitation {
    fn offer_client_auth(&self) -> bool {
        self.0.knows_clients()
    }

    fn client_auth_mandatory(&self) -> bool {
        false
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        Ok(ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(
            message,
            own,
            signed,
            &PROVIDER.signature_verification_algorithms,
        )
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(
            message,
            own,
            signed,
            &PROVIDER.signature_verification_algorithms,
        )
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        PROVIDER
            .signature_verification_algorithms
            .supported_schemes()
    }
}
