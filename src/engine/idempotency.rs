//! Recognizing a request that was made before.

use std::collections::HashMap;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use sha2::{Digest, Sha256};

use super::Request;
use crate::credit::refusal::Refusal;
use crate::store::{Claim, ClaimKey, FirstAnswer};

pub fn keys(request: &Request) -> impl Iterator<Item = ClaimKey> {
    let token = request.command.claim().map(|(kind, token)| ClaimKey::Token(kind, token.clone()));
    token.into_iter().chain(request.idempotency_key.clone().map(ClaimKey::Header))
}

/// A hash of the parsed command, so that spacing, field order and `10` for `10.00` make no difference.
pub fn fingerprint(request: &Request) -> Option<String> {
    keys(request).next()?;
    let command =
        serde_json::to_vec(&request.command).expect("commands have text keys and no fallible fields");
    Some(STANDARD_NO_PAD.encode(Sha256::digest(command)))
}

/// The claim of the same request made earlier, or a refusal if another request has used one of its keys.
pub fn earlier<'a>(
    claims: &'a HashMap<ClaimKey, Claim>,
    request: &Request,
    fingerprint: Option<&str>,
) -> Result<Option<(&'a Claim, &'a FirstAnswer)>, Refusal> {
    let mut earlier = None;
    for key in keys(request) {
        let Some(claim) = claims.get(&key) else { continue };
        match &claim.first {
            Some(first) if Some(first.fingerprint.as_str()) == fingerprint => earlier = Some((claim, first)),
            _ => {
                let field = if matches!(key, ClaimKey::Header(_)) { "Idempotency-Key" } else { "token" };
                return Err(Refusal::conflict(field, "was already used for a different request"));
            }
        }
    }
    Ok(earlier)
}
