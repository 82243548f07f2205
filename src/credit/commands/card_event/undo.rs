//! Taking a card event back as if it had never been made: by the network's reversal of a single message, or because
//! the processor declined what Revolve had approved.

use super::hold::{self, Change};
use super::place::{Place, cannot_follow, other_card};
use super::{CardEvent, Channel, CheckedEvent, PRECEDING, posting};
use crate::credit::commands::draft::Draft;
use crate::credit::commands::linked_refund::Chain;
use crate::credit::commands::purchase::{EntryStamp, Purchase, amendments_of};
use crate::credit::commands::reward;
use crate::credit::commands::state::Halt;
use crate::credit::model::activity::{Placement, Portion};
use crate::credit::model::entry::Entry;
use crate::credit::model::entry_type::{ChainRole, EntryType, Status};
use crate::credit::model::record::Record;
use crate::credit::model::transaction::{
    Authorization, CardDetail, DeclineReason, Origin, ProcessorResponse, Transaction, TransactionState,
};
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::refusal::{Reason, Refusal, amount_up_to};
use crate::values::text::Token;

/// The type that takes back an event of this type.
fn reversal_of(entry_type: EntryType) -> Option<EntryType> {
    Some(match entry_type {
        EntryType::Authorization | EntryType::AuthorizationIncrement => EntryType::AuthorizationReversal,
        EntryType::RefundAuthorization => EntryType::RefundReversal,
        EntryType::CreditAuthorization => EntryType::CreditReversal,
        EntryType::CreditCapture => EntryType::CreditCaptureReversal,
        _ if entry_type.is_clearing() => EntryType::PinDebitReversal,
        _ if entry_type.is_posted_refund() => EntryType::PinDebitRefundReversal,
        _ => return None,
    })
}

/// Posts a `pindebit.reversal` or a `pindebit.refund.reversal`.
pub fn named(
    draft: &mut Draft,
    token: Option<Token>,
    event: &CardEvent,
    impact_at: Timestamp,
) -> Result<Transaction, Halt> {
    let named = event.follows().ok_or_else(|| Refusal::invalid(PRECEDING, "is required for this type"))?;
    let is_reported = event.channel == Channel::Webhook;
    if let Some(declined) = draft.find_decline(named)? {
        let is_final = matches!(
            declined.state,
            TransactionState::Declined(DeclineReason::ByProcessor | DeclineReason::ProcessorError)
        );
        let refusal = Refusal::conflict(PRECEDING, "names a declined transaction, which moved no money");
        return if is_reported && is_final { Ok(declined.body) } else { Err(refusal.into()) };
    }
    let entry = draft.entry(PRECEDING, named)?;
    let mismatch = || cannot_follow(entry, event.entry_type);
    let original = posting::transaction_of(entry, None).ok_or_else(mismatch)?;
    let reversal =
        reversal_of(entry.entry_type).filter(|it| it.usual_group() == event.entry_type.usual_group());
    let reversal = reversal.ok_or_else(mismatch)?;
    if reversal.status() == Status::Pending {
        // Some networks reverse an authorization under the name of a single message's reversal.
        return super::record(draft, token, &event.recorded_as(reversal));
    }
    if event.channel.is_direct() && event.card_token.as_ref().is_some_and(|card| *card != original.card_token)
    {
        return Err(other_card().into());
    }
    let amendments = amendments_of(draft, entry)?;
    if is_reported && amendments.reversed == entry.amount {
        // A request that timed out may be both reported as declined and reversed.
        return Ok(original);
    }
    let left = amendments.remainder(entry);
    if !left.is_positive() {
        return Err(Refusal::conflict(
            PRECEDING,
            "names a transaction that is already given back or in dispute",
        )
        .into());
    }
    let amount = amount_up_to(event.amount.unwrap_or(left), left)?;
    let checked = CheckedEvent::new(draft, token, event, ChainRole::Undoes, amount, impact_at);
    post_reversal(draft, &checked, entry, original, None)
}

/// Posts the reversal of a clearing or a refund. `restored` is the chain whose hold the clearing gives back.
fn post_reversal(
    draft: &mut Draft,
    checked: &CheckedEvent,
    entry: &Entry,
    original: Transaction,
    restored: Option<(Record<Authorization>, Change)>,
) -> Result<Transaction, Halt> {
    let CheckedEvent { amount, impact_at, .. } = *checked;
    let placement = if entry.entry_type.is_clearing() {
        let stamp = EntryStamp::next(draft, impact_at);
        Purchase::of(draft, entry)?.reverse(draft, amount, stamp)?
    } else {
        count_reversed_refund(draft, entry, amount, impact_at)?
    };
    let origin = Origin {
        group: entry.group,
        card_token: original.card_token,
        user_token: original.user_token,
        merchant: original.detail.merchant,
        original_currency: original.detail.original_currency,
        requested_at: impact_at,
        link: Some(entry.next_link()),
    };
    let (authorization, change) = restored.unzip();
    posting::post(
        draft,
        checked,
        Place { origin, authorization },
        change.unwrap_or_default(),
        Some(placement),
    )
}

/// A refund that is reversed never counted, so its reversal counts wherever it did.
fn count_reversed_refund(
    draft: &mut Draft,
    refund: &Entry,
    amount: Money,
    at: Timestamp,
) -> Result<Placement, Halt> {
    let mut amendments = amendments_of(draft, refund)?;
    let counted =
        amendments.placement.clone().or_else(|| refund.placement.clone()).expect("a refund is placed");
    let mut chain = Chain::behind(draft, refund.link.as_ref())?;
    let mut reversed_before = amendments.reversed;
    let mut rest = amount;
    let mut portions = Vec::new();
    for Portion { position, impact } in counted.portions(refund.balance_impact) {
        let skipped = reversed_before.min(-impact);
        let share = rest.min(-impact - skipped);
        reversed_before -= skipped;
        rest -= share;
        portions.extend(share.is_positive().then_some(Portion { position, impact: share }));
    }
    for portion in &portions {
        if !chain.unrefund(draft, *portion, at)? {
            let standing = refund.amount - amendments.reversed;
            reward::undo_unlinked_refund(
                draft,
                standing,
                portion.impact,
                portion.position.on,
                refund.impact_at,
            )?;
        }
    }
    amendments.reversed += amount;
    draft.update(&mut amendments);
    let last = portions.pop().expect("the amount is positive, and no more than is left");
    draft.count(Placement { elsewhere: portions, ..last.position.into() }, amount)
}

/// Reverses an event that was approved here, and that the processor has declined, as it does when the answer comes
/// too late. Gives the event itself. Doing this again changes nothing.
pub fn declined(draft: &mut Draft, token: &Token, report: &CardEvent) -> Result<Transaction, Halt> {
    let entry = draft.entry("token", token)?;
    let irreversible =
        || Refusal::conflict("state", format!("cannot take back a {} that has posted", entry.entry_type));
    let original = posting::transaction_of(entry, None).ok_or_else(irreversible)?;
    let entry_type = reversal_of(entry.entry_type).ok_or_else(irreversible)?;
    let mut amendments = amendments_of(draft, entry)?;
    let chain =
        original.detail.authorization.as_ref().map(|it| draft.find_authorization(it)).transpose()?.flatten();
    let is_capture = entry_type == EntryType::CreditCaptureReversal;
    let amount = match &chain {
        Some(capture) if is_capture => capture.open_amount,
        _ => entry.amount - amendments.reversed,
    };
    if !amount.is_positive() {
        return Ok(original);
    }
    if report.channel != Channel::Webhook {
        let rule = "was already used for a different request, whose state was not the same";
        return Err(Refusal::new(Reason::KeyReused, "token", rule).into());
    }
    let (code, memo) = DeclineReason::ByProcessor.code_and_memo();
    let unexplained = ProcessorResponse { code: Some(code.into()), memo: Some(memo.into()) };
    let detail = CardDetail {
        preceding: Some(token.clone()),
        response: report.detail.response.clone().or(Some(unexplained)),
        ..CardDetail::default()
    };
    let reversal = CardEvent { amount: Some(amount), detail, ..CardEvent::new(entry_type) };
    match chain {
        Some(mut chain) if entry_type.status() == Status::Pending => {
            amendments.reversed = entry.amount;
            draft.update(&mut amendments);
            let change = hold::strike_out(&mut chain, token, amount);
            let checked = CheckedEvent::new(draft, None, &reversal, ChainRole::Reverses, amount, draft.now);
            let place = Place { origin: chain.origin.clone(), authorization: Some(chain) };
            posting::post(draft, &checked, place, change, None)?;
        }
        // A debit that completed a hold gives that hold back.
        Some(mut chain) if entry.entry_type.is_clearing() && amendments.remainder(entry) == amount => {
            let change = hold::strike_out(&mut chain, token, Money::ZERO);
            let checked = CheckedEvent::new(draft, None, &reversal, ChainRole::Undoes, amount, draft.now);
            post_reversal(draft, &checked, entry, original.clone(), Some((chain, change)))?;
        }
        _ => drop(super::record(draft, None, &reversal)?),
    }
    Ok(original)
}
