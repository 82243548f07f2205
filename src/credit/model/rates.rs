//! Annual percentage rates: fixed, variable and promotional.

use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::schedule::Schedule;
use crate::values::clock::Timestamp;
use crate::values::money::Percent;
use crate::values::text::Token;

/// The rates of one balance type.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Usage {
    pub go_to: Schedule<Apr>,
    pub promotions: Schedule<Promotion>,
}

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Apr {
    /// The rate. A variable rate uses it only until its index has a value.
    pub value: Percent,
    pub variable: Option<Variable>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Variable {
    pub index: Token,
    pub margin: Percent,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Promotion {
    pub value: Percent,
    pub ends_at: Timestamp,
}

/// One value of a public index, such as the prime rate.
#[derive(Clone, Debug, PartialEq)]
pub struct IndexRate {
    pub index: Token,
    pub value: Percent,
    pub from: Timestamp,
    pub recorded_at: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rate {
    pub apr: Percent,
    pub promotional: bool,
}

impl From<Percent> for Apr {
    fn from(value: Percent) -> Self {
        Self { value, variable: None }
    }
}
