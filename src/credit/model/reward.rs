//! Rewards: given by request, or as automatic cash back.

use serde::{Deserialize, Serialize};
use serde_tuple::Serialize_tuple;
use serde_with::skip_serializing_none;

use super::fee::FeeRate;
use crate::values::money::Money;
use crate::values::text::Text;

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reward {
    pub amount: Money,
    pub description: Text,
    pub note: Option<Text>,
    /// How automatic cash back was computed. A reward given by request has no basis.
    pub basis: Option<RewardBasis>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize_tuple, Deserialize)]
pub struct RewardBasis {
    pub rate: FeeRate,
    pub applied_to: Money,
}
