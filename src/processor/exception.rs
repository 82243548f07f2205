//! An event that a processor has reported and that could not be posted. It is kept until someone deals with it.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_with::skip_serializing_none;
use sha2::{Digest, Sha256};
use strum::{Display, EnumString};
use uuid::Uuid;

use super::values::Values;
use super::{Object, fields};
use crate::credit::commands::card_event::PRECEDING;
use crate::values::clock::Timestamp;
use crate::values::refusal::{Reason, Refusal};
use crate::values::text::Token;

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Exception {
    /// The event's token, or one made from its contents if it has none.
    pub token: Token,
    pub status: ExceptionStatus,
    /// What is read of the event, which never includes a card number.
    pub event: Object,
    pub reason: String,
    /// The transaction that the event takes back. When that is posted, the event is tried again.
    pub awaits: Option<Token>,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, EnumString, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
#[strum(serialize_all = "SCREAMING_SNAKE_CASE")]
pub enum ExceptionStatus {
    Open,
    /// A later try posted the event, or found it posted.
    Resolved,
    Dismissed,
}

impl Exception {
    pub fn new(event: &Object, refusal: &Refusal, now: Timestamp) -> Self {
        let values = Values::of(event);
        let kept = fields::only_read(event);
        let token = values.token("token").ok().flatten().unwrap_or_else(|| {
            let digest = Sha256::digest(Value::Object(kept.clone()).to_string());
            Uuid::new_v8(digest[..16].try_into().expect("a digest has 32 bytes")).into()
        });
        let may_come =
            refusal.field == PRECEDING && matches!(refusal.reason, Reason::NotFound | Reason::Conflict);
        let named = || {
            [PRECEDING, "related_token", "original_transaction_token"]
                .into_iter()
                .find_map(|it| values.link(it).ok()?)
        };
        Self {
            token,
            status: ExceptionStatus::Open,
            event: kept,
            reason: refusal.to_string(),
            awaits: may_come.then(named).flatten(),
            created_at: now,
            updated_at: now,
        }
    }
}
