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
use webpki::{EndEntityCert, KeyUsage};
use zonecut_wire::NameBuf;

use crate::Identity;
use crate::tls::PROVIDER;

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

    /// The DNS names of the first certificate, if the chain is good.
    pub fn names(&self, chain: &[CertificateDer<'_>]) -> Option<Arc<[NameBuf]>> {
        let (own, others) = chain.split_first()?;
        let parsed = EndEntityCert::try_from(own).ok()?;
        let is_good = match parsed.verify_for_usage(
            PROVIDER.signature_verification_algorithms.all,
            &self.roots.roots,
            others,
            UnixTime::now(),
            KeyUsage::client_auth(),
            None,
            None,
        ) {
            Ok(_) => true,
            // The allowance that servers have, for what `openssl req -x509` makes.
            Err(error) => error == webpki::Error::CaUsedAsEndEntity && self.named.contains(own),
        };
        is_good.then(|| {
            parsed
                .valid_dns_names()
                .filter_map(|name| name.parse().ok())
                .collect()
        })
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
