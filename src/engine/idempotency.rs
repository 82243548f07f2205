//! Recognizing a request that was made before.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use foldhash::HashMap;
use sha2::{Digest, Sha256};

use super::{AnyCommand, Request};
use crate::store::{Answer, Claim, ClaimKey};
use crate::values::refusal::{Reason, Refusal};

pub fn keys(request: &Request) -> impl Iterator<Item = ClaimKey> {
    let own = match &request.order {
        AnyCommand::Card(command) => {
            command.claim().map(|(kind, token)| ClaimKey::Token(kind, token.clone()))
        }
        AnyCommand::Journal(command) => command.new_journals().first().and_then(|new| {
            Some(ClaimKey::ClientRequest(new.from.clone(), new.client_request.as_ref()?.id.clone()))
        }),
    };
    own.into_iter().chain(request.idempotency_key.clone().map(ClaimKey::Header))
}

/// Hashes the parsed command, so that spacing, field order and `10` for `10.00` make no difference.
pub fn fingerprint(request: &Request) -> Option<String> {
    keys(request).next()?;
    let command = serde_json::to_vec(&request.order).expect("commands have text keys and no fallible fields");
    // It is compared only with the one under the same key, so half the hash is plenty.
    Some(STANDARD_NO_PAD.encode(&Sha256::digest(command)[..16]))
}

/// Gives the answer to the same request made earlier, or a refusal if another request has used one of its keys.
pub fn earlier(
    claims: &HashMap<ClaimKey, Claim>,
    request: &Request,
    fingerprint: Option<&str>,
) -> Result<Option<Answer>, Refusal> {
    let mut earlier = None;
    for key in keys(request) {
        match (claims.get(&key), key) {
            (None, _) => {}
            (Some(Some(first)), _) if Some(first.fingerprint.as_str()) == fingerprint => {
                earlier = Some(first.answer.clone())
            }
            (Some(_), ClaimKey::Token(..)) => return Err(reused("token")),
            (Some(_), ClaimKey::Header(_)) => return Err(reused("Idempotency-Key")),
            (Some(_), ClaimKey::ClientRequest(..)) => return Err(reused("client_request_id")),
        }
    }
    Ok(earlier)
}

pub fn reused(field: &'static str) -> Refusal {
    Refusal::new(Reason::KeyReused, field, "was already used for a different request")
}
