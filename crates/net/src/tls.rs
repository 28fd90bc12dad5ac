//! Certificates: the server's own, and those that a client trusts.

use std::io;
use std::sync::{Arc, LazyLock};

use arc_swap::ArcSwap;
use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::{ClientHello, ParsedCertificate, ProducesTickets, ResolvesServerCert};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{
    CertificateError, CipherSuite, ClientConfig, DigitallySignedStruct, RootCertStore,
    ServerConfig, SignatureScheme,
};

use crate::client_certificate::{Authorities, Credentials, Invitation};

pub static PROVIDER: LazyLock<Arc<CryptoProvider>> =
    LazyLock::new(|| aws_lc_rs::default_provider().into());

/// A chain of certificates, with the private key of the first.
#[derive(Clone, Debug)]
pub struct Certificate {
    pair: Arc<CertifiedKey>,
    clients: Option<Arc<Authorities>>,
}

impl Certificate {
    /// From the text of two PEM files. An error says which is at fault, and has nothing of the key.
    pub fn new(chain: &[u8], key: &[u8]) -> Result<Certificate, &'static str> {
        let key = PrivateKeyDer::from_pem_slice(key)
            .map_err(|_| "there is no unencrypted private key in PEM form")?;
        match CertifiedKey::from_der(certificates(chain)?, key, &PROVIDER) {
            Ok(pair) => Ok(Certificate {
                pair: pair.into(),
                clients: None,
            }),
            Err(rustls::Error::InconsistentKeys(_)) => {
                Err("the private key is not that of the first certificate")
            }
            Err(rustls::Error::InvalidCertificate(_)) => {
                Err("the first certificate is damaged, or older than X.509 version 3")
            }
            Err(_) => Err("the private key is not RSA from 2048 bits, ECDSA or Ed25519"),
        }
    }

    /// Has a server that shows this ask its clients over TLS and QUIC for theirs. `authorities` is
    /// the text of a PEM file with those who may vouch for them.
    pub fn trusting_clients_of(self, authorities: &[u8]) -> Result<Certificate, &'static str> {
        let clients = Authorities::new(certificates(authorities)?);
        let clients = Some(clients.ok_or("the certificates are damaged")?.into());
        Ok(Certificate { clients, ..self })
    }
}

/// The certificate that a server shows. Connections that are open keep the one they began with.
#[derive(Debug)]
pub struct Identity {
    certificate: ArcSwap<Certificate>,
    /// Seals session tickets, with a new key every six hours (RFC 7858 section 3.4).
    tickets: Result<Arc<dyn ProducesTickets>, rustls::Error>,
}

impl Identity {
    /// Starts with this one.
    pub fn new(certificate: Certificate) -> Arc<Identity> {
        Arc::new(Identity {
            certificate: ArcSwap::from_pointee(certificate),
            tickets: aws_lc_rs::Ticketer::new(),
        })
    }

    /// Shows this one from now on.
    pub fn renew(&self, certificate: Certificate) {
        self.certificate.store(certificate.into());
    }

    pub(crate) fn knows_clients(&self) -> bool {
        self.certificate.load().clients.is_some()
    }

    /// What a client has proved with this chain.
    pub(crate) fn judge(&self, chain: Option<&[CertificateDer<'_>]>) -> Credentials {
        let clients = &self.certificate.load().clients;
        (clients.as_ref()).map_or(Credentials::Unasked, |it| {
            it.judge(chain.unwrap_or_default())
        })
    }

    pub(crate) fn config(
        self: &Arc<Self>,
        protocols: &[&[u8]],
        carries_transfers: bool,
    ) -> io::Result<Arc<ServerConfig>> {
        // Processors have instructions for SHA-256. SHA-384 took over a tenth of a handshake.
        let mut provider = CryptoProvider::clone(&PROVIDER);
        (provider.cipher_suites)
            .sort_by_key(|it| it.suite() != CipherSuite::TLS13_AES_128_GCM_SHA256);
        let builder = ServerConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions();
        let builder = builder.map_err(io::Error::other)?;
        let builder = match carries_transfers {
            true => builder.with_client_cert_verifier(Arc::new(Invitation(self.clone()))),
            false => builder.with_no_client_auth(),
        };
        let mut config = builder.with_cert_resolver(self.clone());
        config.ticketer = self.tickets.clone().map_err(io::Error::other)?;
        config.ignore_client_order = true;
        // A client has one connection at a time (RFC 7766 section 6.2.2), and each brings a new ticket.
        config.send_tls13_tickets = 1;
        config.alpn_protocols = protocols.iter().map(|&name| name.into()).collect();
        Ok(config.into())
    }
}

impl ResolvesServerCert for Identity {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.certificate.load().pair.clone())
    }
}

/// The name that a server must prove to have, and who may vouch for it.
#[derive(Clone, Debug)]
pub struct Trust {
    pub(crate) name: ServerName<'static>,
    verifier: Arc<Verifier>,
    own: Option<Arc<CertifiedKey>>,
}

#[derive(Debug)]
struct Verifier {
    /// Those that were named, and not the system's.
    named: Vec<CertificateDer<'static>>,
    usual: Arc<WebPkiServerVerifier>,
}

impl Trust {
    /// `authorities` is the text of a PEM file. Without one, the system's are used.
    pub fn new(name: &str, authorities: Option<&[u8]>) -> Result<Trust, &'static str> {
        static SYSTEM: LazyLock<Result<Arc<WebPkiServerVerifier>, &str>> = LazyLock::new(|| {
            verifier(rustls_native_certs::load_native_certs().certs)
                .ok_or("this system has no trusted certificates")
        });
        let name = ServerName::try_from(name.trim_end_matches('.').to_owned())
            .map_err(|_| "it is not a host name or an address")?;
        let named = authorities
            .map(certificates)
            .transpose()?
            .unwrap_or_default();
        let usual = match authorities {
            Some(_) => verifier(named.clone()).ok_or("the certificates are damaged")?,
            None => SYSTEM.clone()?,
        };
        Ok(Trust {
            name,
            verifier: Verifier { named, usual }.into(),
            own: None,
        })
    }

    /// The same authorities, for a server of another name.
    pub fn for_name(&self, name: &str) -> Result<Trust, &'static str> {
        let name = ServerName::try_from(name.trim_end_matches('.').to_owned());
        Ok(Trust {
            name: name.map_err(|_| "it is not a host name or an address")?,
            ..self.clone()
        })
    }

    /// Shows this certificate to a server that asks for one.
    #[must_use]
    pub fn presenting(self, certificate: Certificate) -> Trust {
        Trust {
            own: Some(certificate.pair),
            ..self
        }
    }

    /// TLS 1.2 is offered only if `is_lenient`.
    pub(crate) fn config(
        &self,
        protocol: &[u8],
        is_lenient: bool,
    ) -> io::Result<Arc<ClientConfig>> {
        let versions = if is_lenient {
            rustls::DEFAULT_VERSIONS
        } else {
            &[&rustls::version::TLS13]
        };
        let builder =
            ClientConfig::builder_with_provider(PROVIDER.clone()).with_protocol_versions(versions);
        let builder = builder
            .map_err(io::Error::other)?
            .dangerous()
            .with_custom_certificate_verifier(self.verifier.clone());
        let mut config = match self.own.clone() {
            Some(own) => builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(own))),
            None => builder.with_no_client_auth(),
        };
        config.alpn_protocols = vec![protocol.into()];
        Ok(config.into())
    }
}

impl PartialEq for Trust {
    fn eq(&self, other: &Trust) -> bool {
        self.name == other.name
            && self.verifier.named == other.verifier.named
            && self.own.as_ref().map(|own| &own.cert) == other.own.as_ref().map(|own| &own.cert)
    }
}

/// The usual checks, with one allowance. `openssl req -x509` marks its certificate as an authority's,
/// which no server's may be. It is taken if that very certificate was named as trusted.
impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        others: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        match self.usual.verify_server_cert(own, others, name, ocsp, now) {
            // Its dates have been checked by then.
            Err(rustls::Error::InvalidCertificate(CertificateError::Other(fault)))
                if fault.0.downcast_ref() == Some(&webpki::Error::CaUsedAsEndEntity)
                    && self.named.contains(own) =>
            {
                rustls::client::verify_server_name(&ParsedCertificate::try_from(own)?, name)
                    .map(|()| ServerCertVerified::assertion())
            }
            result => result,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.usual.verify_tls12_signature(message, own, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.usual.verify_tls13_signature(message, own, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.usual.supported_verify_schemes()
    }
}

fn verifier(authorities: Vec<CertificateDer<'static>>) -> Option<Arc<WebPkiServerVerifier>> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(authorities);
    WebPkiServerVerifier::builder_with_provider(roots.into(), PROVIDER.clone())
        .build()
        .ok()
}

fn certificates(pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, &'static str> {
    let all: Option<Vec<_>> = CertificateDer::pem_slice_iter(pem)
        .map(Result::ok)
        .collect();
    all.filter(|all| !all.is_empty())
        .ok_or("there is no certificate in PEM form")
}
