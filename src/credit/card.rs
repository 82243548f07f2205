//! Cards. A card is a token and a user; no card number is ever taken.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::Display;

use super::draft::Draft;
use super::record::{Kind, Lifecycle, Record};
use super::refusal::Refusal;
use crate::text::Token;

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

impl Lifecycle for Card {
    fn status(&self) -> Option<String> {
        Some(self.status.to_string())
    }
}

impl Lifecycle for CardTransition {}

pub fn issue(draft: &mut Draft, token: Option<Token>, user_token: &Token) -> Record<Card> {
    let card = draft.create(token, Card { user_token: user_token.clone(), status: CardStatus::Active });
    Arc::make_mut(&mut draft.account.profile).first_card.get_or_insert_with(|| card.token.clone());
    card
}

pub fn transition(
    draft: &mut Draft,
    token: Option<Token>,
    card_token: &Token,
    to: CardStatus,
) -> Result<Record<CardTransition>, Refusal> {
    let mut card = draft.require::<Card>("card_token", card_token)?;
    if card.status == to || card.status == CardStatus::Terminated {
        return Err(Refusal::illegal_move(Kind::Card, card.status, to));
    }
    card.status = to;
    draft.update(&mut card);
    Ok(draft.create(token, CardTransition { card_token: card.token, user_token: card.body.user_token, to }))
}
