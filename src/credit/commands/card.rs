//! Issuing cards and changing their status.

use std::sync::Arc;

use super::draft::Draft;
use super::state::Halt;
use crate::credit::model::card::{Card, CardStatus, CardTransition};
use crate::credit::model::record::{Kind, Record};
use crate::values::refusal::Refusal;
use crate::values::text::Token;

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
) -> Result<Record<CardTransition>, Halt> {
    let mut card = draft.require::<Card>("card_token", card_token)?;
    if card.status == to || card.status == CardStatus::Terminated {
        return Err(Refusal::illegal_move(Kind::Card, card.status, to).into());
    }
    card.status = to;
    draft.update(&mut card);
    Ok(draft.create(token, CardTransition { card_token: card.token, user_token: card.body.user_token, to }))
}
