//! HMAC signatures: Marqeta's, and that of the Standard Webhooks specification.

use super::endpoint::{Algorithm, Secret};
use crate::values::clock::Timestamp;
use base64::Engine as _;
use base64::engine::GeneralPurpose;
use base64::engine::general_purpose::{PAD_INDIFFERENT, STANDARD};
use hmac::{Hmac, KeyInit, Mac};
use sha1::Sha1;
use sha2::Sha256;

/// Decodes as leniently as the libraries that verify a signature do.
const KEY_ENCODING: GeneralPurpose =
    GeneralPurpose::new(&base64::alphabet::STANDARD, PAD_INDIFFERENT.with_decode_allow_trailing_bits(true));

fn keyed<M: KeyInit>(key: impl AsRef<[u8]>) -> M {
    M::new_from_slice(key.as_ref()).expect("HMAC takes a key of any length")
}

fn mac<M: Mac + KeyInit>(key: impl AsRef<[u8]>, parts: &[&str]) -> Vec<u8> {
    parts.iter().fold(keyed(key), M::chain_update).finalize().into_bytes().to_vec()
}

/// Whether a header's value is Marqeta's signature of `body`. Marqeta signs with SHA-1 or SHA-256, as its webhook
/// is set up. The comparison takes the same time wherever the two differ.
pub fn is_marqetas(offered: &[u8], secret: &str, body: &[u8]) -> bool {
    hex::decode(offered.trim_ascii()).is_ok_and(|offered| {
        keyed::<Hmac<Sha1>>(secret).chain_update(body).verify_slice(&offered).is_ok()
            || keyed::<Hmac<Sha256>>(secret).chain_update(body).verify_slice(&offered).is_ok()
    })
}

/// The HMAC-SHA-256 of `parts`, taken one after another with nothing between them.
pub fn hmac_sha256(secret: &str, parts: &[&str]) -> Vec<u8> {
    mac::<Hmac<Sha256>>(secret, parts)
}

/// The keys of a secret: its own bytes, and if it has the standard form `whsec_…`, those that it encodes.
fn standard_keys(Secret(secret): &Secret) -> impl Iterator<Item = Vec<u8>> {
    let encoded = secret.as_str().strip_prefix("whsec_");
    let decoded = encoded.and_then(|encoded| KEY_ENCODING.decode(encoded).ok());
    [secret.as_str().into()].into_iter().chain(decoded)
}

/// The headers that sign a request. Each secret signs it, so that during a rotation a receiver may know
/// either.
pub fn headers(
    secrets: &[&Secret],
    algorithm: Algorithm,
    id: &str,
    now: Timestamp,
    body: &str,
) -> Vec<(&'static str, String)> {
    let seconds = (now.micros() / 1_000_000).to_string();
    let standard = secrets.iter().copied().flat_map(standard_keys).map(|key| {
        format!("v1,{}", STANDARD.encode(mac::<Hmac<Sha256>>(key, &[id, ".", &seconds, ".", body])))
    });
    let marqeta = secrets.iter().map(|Secret(secret)| match algorithm {
        Algorithm::Sha1 => hex::encode(mac::<Hmac<Sha1>>(secret.as_str(), &[body])),
        Algorithm::Sha256 => hex::encode(hmac_sha256(secret.as_str(), &[body])),
    });
    let mut headers = vec![("webhook-id", id.to_owned()), ("webhook-timestamp", seconds.clone())];
    headers
        .extend((!secrets.is_empty()).then(|| ("webhook-signature", standard.collect::<Vec<_>>().join(" "))));
    headers.extend(["x-marqeta-signature", "x-marqeta-signature-next"].into_iter().zip(marqeta));
    headers
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The expected values are test case 2 of RFC 2202 and of RFC 4231.
    #[test]
    fn marqetas_signature_is_the_hex_hmac_of_the_body() {
        for (algorithm, expected) in [
            (Algorithm::Sha1, "effcdf6ae5eb2fa2d27416d5f184df9c259a7c79"),
            (Algorithm::Sha256, "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843"),
        ] {
            let now = "2026-03-01T00:00:00Z".parse().unwrap();
            let headers =
                headers(&[&Secret("Jefe".into())], algorithm, "id", now, "what do ya want for nothing?");
            assert_eq!(headers.last(), Some(&("x-marqeta-signature", expected.to_owned())));
            assert!(is_marqetas(expected.as_bytes(), "Jefe", b"what do ya want for nothing?"));
            assert!(!is_marqetas(expected.as_bytes(), "Jefe", b"what do ya want for something?"));
            assert!(!is_marqetas(&expected.as_bytes()[..20], "Jefe", b"what do ya want for nothing?"));
        }
    }
}
