//! Recognizing a request that was made before.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use foldhash::HashMap;
use serde::Serialize;
use sha2::{Digest, Sha256};

use super::{AnyCommand, Engine, Failure, Request};
use crate::store::{Answer, Claim, ClaimKey};
use crate::values::refusal::{Reason, Refusal};
use crate::values::text::Text;

/// The names under which a caller can repeat this request.
pub fn keys(request: &Request) -> impl Iterator<Item = ClaimKey> {
    let own = match &request.command {
        AnyCommand::Credit(command) => {
            command.claim().map(|(kind, token)| ClaimKey::Token(kind, token.clone()))
        }
        AnyCommand::Brokerage(command) => command.new_journals().first().and_then(|new| {
            Some(ClaimKey::ClientRequest(new.from.clone(), new.client_request.as_ref()?.id.clone()))
        }),
    };
    own.into_iter().chain(request.idempotency_key.clone().map(ClaimKey::Header))
}

/// Hashes a request as it was parsed, so that spacing, field order and `10` for `10.00` make no difference.
pub fn digest(parsed: &impl Serialize) -> [u8; 32] {
    let json = serde_json::to_vec(parsed).expect("requests have text keys and no fallible fields");
    Sha256::digest(json).into()
}

/// What is stored with a command's keys, to tell a repeat from a different request. A command without keys
/// has none.
pub fn fingerprint(request: &Request) -> Option<String> {
    keys(request).next()?;
    // It is compared only with the one under the same key, so half the hash is plenty.
    Some(STANDARD_NO_PAD.encode(&digest(&request.command)[..16]))
}

/// The answer to the same command made earlier, or a refusal if another request has used one of its keys.
///
/// `is_same_event` says that the request's token is that of the same card event, though in other words.
pub fn earlier(
    claims: &HashMap<ClaimKey, Claim>,
    request: &Request,
    fingerprint: Option<&str>,
    is_same_event: bool,
) -> Result<Option<Answer>, Refusal> {
    let used = keys(request).filter_map(|key| {
        let first = claims.get(&key)?.as_deref();
        let as_repeat = fingerprint.filter(|_| is_same_event && matches!(key, ClaimKey::Token(..)));
        Some((key, first.map(|first| (as_repeat.unwrap_or(&first.fingerprint), &first.answer))))
    });
    recognize(used, fingerprint).map(Option::<&Answer>::cloned)
}

/// The rule for every write: a key that is in use may come again only with the request that first used it.
///
/// `used` has those of the request's keys that are in use, each with the fingerprint and the answer of its
/// first request. A token that the server generated has no first request, so nothing can repeat it.
pub fn recognize<'a, T>(
    used: impl IntoIterator<Item = (ClaimKey, Option<(&'a str, T)>)>,
    fingerprint: Option<&str>,
) -> Result<Option<T>, Refusal> {
    let mut earlier = None;
    for (key, first) in used {
        match first {
            Some((stored, answer)) if Some(stored) == fingerprint => earlier = Some(answer),
            _ => return Err(reused(&key)),
        }
    }
    Ok(earlier)
}

impl Engine {
    /// Ties a batch's key to its body, before any of its rows is posted. The same body may then come again.
    pub async fn claim_batch_key(&self, key: &Text, body: &[u8]) -> Result<(), Failure> {
        let fingerprint = STANDARD_NO_PAD.encode(Sha256::digest(body));
        let transaction = self.store().begin().await?;
        if transaction.claim_batch_key(key, &fingerprint).await? != Some(fingerprint) {
            return Err(reused(&ClaimKey::Header(key.clone())).into());
        }
        Ok(transaction.commit().await?)
    }
}

fn reused(key: &ClaimKey) -> Refusal {
    let field = match key {
        ClaimKey::Token(..) => "token",
        ClaimKey::Header(_) => "Idempotency-Key",
        ClaimKey::ClientRequest(..) => "client_request_id",
    };
    Refusal::new(Reason::KeyReused, field, "was already used for a different request")
}
