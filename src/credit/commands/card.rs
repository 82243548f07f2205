//! Issuing cards and changing their status.

use std::sync::Arc;

use super::draft::Draft;
use super::state::Halt;
use crate::credit::model::card::{Card, CardStatus, CardTransition, Grounds};
use crate::credit::model::event::EventKind;
use crate::credit::model::record::{Kind, Record};
use crate::values::refusal::Refusal;
use crate::values::text::Token;

pub fn issue(draft: &mut Draft, token: Option<Token>, user_token: &Token) -> Record<Card> {
    let card = Card { user_token: user_token.clone(), status: CardStatus::Active, reason: None };
    let card = draft.create(token, card);
    Arc::make_mut(&mut draft.account.profile).first_card.get_or_insert_with(|| card.token.clone());
    card
}

pub fn transition(
    draft: &mut Draft,
    token: Option<Token>,
    card_token: &Token,
    to: CardStatus,
    grounds: &Grounds,
) -> Result<Record<CardTransition>, Halt> {
    let mut card = draft.require::<Card>("card_token", card_token)?;
    if card.status == to || card.status == CardStatus::Terminated {
        return Err(Refusal::illegal_move(Kind::Card, card.status, to).into());
    }
    let transition = CardTransition {
        card_token: card.token.clone(),
        user_token: card.user_token.clone(),
        from: Some(card.status),
        to,
        grounds: grounds.clone(),
        created_by: draft.author().cloned(),
    };
    card.status = to;
    card.reason.clone_from(&grounds.reason);
    draft.update(&mut card);
    let transition = draft.create(token, transition);
    draft.announce(EventKind::CardTransition, &transition.token);
    Ok(transition)
}
