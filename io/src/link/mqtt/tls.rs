//! TLS for `mqtts://`, by `rustls`. The broker's certificate and its name are always checked.

use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore};

use crate::Result;
use crate::link::Address;

/// `None` for plain MQTT.
pub(super) fn configuration(address: &Address) -> Result<Option<ClientConfig>> {
    let [authority, certificate, key] = ["ca", "cert", "key"].map(|key| address.text(key));
    if address.scheme != "mqtts" {
        return match authority.or(certificate).or(key) {
            Some(_) => Err(address.refuse("ca, cert and key need TLS, whose scheme is mqtts")),
            None => Ok(None),
        };
    }
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match authority {
        Some(path) => certificates(address, path)?,
        None => rustls_native_certs::load_native_certs().certs,
    });
    if roots.is_empty() {
        return Err(address.refuse("there is no authority to trust; give its PEM file as `ca`"));
    }
    #[allow(
        deprecated,
        reason = "it only lacks post-quantum key exchange, and builds in seconds"
    )]
    let provider = rustls::crypto::ring::default_provider();
    let builder = ClientConfig::builder_with_provider(Arc::new(provider))
        .with_safe_default_protocol_versions()
        .map_err(|error| address.refuse(error))?
        .with_root_certificates(roots);
    let configuration = match (certificate, key) {
        (None, None) => builder.with_no_client_auth(),
        (Some(certificate), Some(path)) => {
            let key = PrivateKeyDer::from_pem_file(path).map_err(|error| {
                address.refuse(format!("cannot read a key from {path}: {error}"))
            })?;
            (builder.with_client_auth_cert(certificates(address, certificate)?, key))
                .map_err(|error| address.refuse(error))?
        }
        _ => return Err(address.refuse("cert and key go together")),
    };
    Ok(Some(configuration))
}

fn certificates(address: &Address, path: &str) -> Result<Vec<CertificateDer<'static>>> {
    (CertificateDer::pem_file_iter(path).and_then(Iterator::collect))
        .map_err(|error| address.refuse(format!("cannot read certificates from {path}: {error}")))
}
