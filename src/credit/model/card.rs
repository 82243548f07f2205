//! Cards. A card is a token and a user; no card number is ever taken.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::Display;

use crate::values::text::Token;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Card {
    pub user_token: Token,
    pub status: CardStatus,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
#[strum(serialize_all = "SCREAMING_SNAKE_CASE")]
pub enum CardStatus {
    Active,
    Suspended,
    Terminated,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CardTransition {
    pub card_token: Token,
    pub user_token: Token,
    pub to: CardStatus,
}
