//! Corrections to the balance that no card event or payment explains.

use serde::{Deserialize, Serialize};

use super::draft::{Draft, Posting};
use super::entry_type::EntryType;
use super::record::Lifecycle;
use crate::clock::Timestamp;
use crate::money::Money;
use crate::text::Text;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Adjustment {
    /// Negative for a credit.
    pub amount: Money,
    pub description: Text,
}

impl Lifecycle for Adjustment {}

/// Posts a change that the engine itself decided on.
pub fn post(draft: &mut Draft, entry_type: EntryType, amount: Money, at: Timestamp, description: Text) {
    let adjustment = draft.create(None, Adjustment { amount, description: description.clone() });
    draft.post(Posting::about(&adjustment, entry_type, amount, at, description));
}
