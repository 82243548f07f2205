//! Cards. A card is a token and a user; no card number is ever taken.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;
use strum::Display;

use crate::values::text::{Text, Token};

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Card {
    pub user_token: Token,
    pub status: CardStatus,
    /// The reason that the transition to the present status gave.
    pub reason: Option<Text>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
#[strum(serialize_all = "SCREAMING_SNAKE_CASE")]
pub enum CardStatus {
    Active,
    Suspended,
    Terminated,
}

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CardTransition {
    pub card_token: Token,
    pub user_token: Token,
    /// A transition of the first format lacks this.
    pub from: Option<CardStatus>,
    pub to: CardStatus,
    #[serde(default, skip_serializing_if = "Grounds::is_default")]
    pub grounds: Grounds,
    /// The id of the API key whose request made the transition.
    pub created_by: Option<Token>,
}

/// Why a card's status was changed, and by which way the request came. No rule reads them.
#[skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Grounds {
    pub channel: TransitionChannel,
    pub reason: Option<Text>,
    pub reason_code: Option<Text>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum TransitionChannel {
    #[default]
    Api,
    Ivr,
    Fraud,
    Admin,
    System,
}

impl Grounds {
    pub fn is_default(&self) -> bool {
        *self == Self::default()
    }
}
