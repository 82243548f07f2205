//! The life of a brokerage journal: it is created, perhaps pending, executed or not, and perhaps reversed.

use super::account::{Asset, Source};
use super::command::Decision;
use super::journal;
use super::journal::{
    BrokerageJournal, CardLeg, Description, JournalStatus, MARKET_ZONE, NewJournal, StatusChange,
};
use super::quantity::Quantity;
use super::state::{CardPayment, WorkingCopy, check_price};
use crate::values::money::Money;
use crate::values::refusal::{Reason, Refusal};
use crate::values::text::Token;

pub fn create(work: &mut WorkingCopy, new: &NewJournal) -> Result<BrokerageJournal, Refusal> {
    let context = work.context;
    let asset = &new.asset;
    asset.check()?;
    if new.from == new.to {
        return Err(Refusal::invalid("to_account", "must differ from from_account".to_owned()));
    }
    let description = new.description.as_ref().map_or("", Description::as_str);
    let fixture = if context.is_sandbox { journal::fixture(description)? } else { None };
    let from_id = work.account("from_account", &new.from)?.id;
    let (to_id, to, card) = match work
        .brokerage
        .cards
        .get(&new.to)
        .filter(|_| !work.brokerage.loaded.accounts.contains_key(&new.to))
    {
        Some(_) if asset.symbol().is_some() => {
            return Err(Refusal::invalid(
                "to_account",
                "must hold securities, as a credit account does not".to_owned(),
            ));
        }
        Some((id, uuid)) => {
            (*id, uuid.clone(), Some(CardLeg { account: new.to.clone(), payment: (context.new_token)() }))
        }
        None => {
            let recipient = work.account("to_account", &new.to)?;
            recipient.check_can_receive("to_account", asset)?;
            (recipient.id, new.to.clone(), None)
        }
    };
    work.account("from_account", &new.from)?.check_funds(asset)?;
    let price = settle_price(work, new)?;

    let mut journal = BrokerageJournal {
        token: (context.new_token)(),
        asked: NewJournal { to, price, ..new.clone() },
        from_id,
        to_id,
        card,
        status: JournalStatus::Pending,
        due: None,
        executed_on: None,
        reason: None,
        created_at: context.now,
    };
    if use_instant_limits(work, &journal.asked)? {
        execute(work, &mut journal, None)?;
    } else {
        reserve(work, &journal, 1)?;
        let outcome = fixture.unwrap_or(JournalStatus::Executed);
        journal.due =
            (outcome != JournalStatus::Pending).then(|| (journal::end_of_market_day(context.now), outcome));
        work.changes.events.push((journal.token.clone(), StatusChange(None, JournalStatus::Pending)));
    }
    work.changes.changed.journals.insert(journal.token.clone(), journal.clone());
    Ok(journal)
}

pub fn decide(
    work: &mut WorkingCopy,
    token: &Token,
    decision: Decision,
) -> Result<BrokerageJournal, Refusal> {
    use JournalStatus::*;
    let loaded = work.brokerage.loaded.journals.get(token);
    let mut journal = loaded.ok_or_else(|| Refusal::unknown_id("journal_id", token.clone()))?.clone();
    let (required, target, reason) = match (decision, journal.due) {
        (Decision::Approve, _) => (Pending, Executed, ""),
        (Decision::Reject, _) => (Pending, Rejected, "Rejected on review"),
        (Decision::Cancel, _) => (Pending, Canceled, "Canceled before it executed"),
        (Decision::Reverse, _) => (Executed, Deleted, "Reversed after it executed"),
        (Decision::Settle, Some((at, outcome))) if at <= work.context.now => {
            (Pending, outcome, "Rejected by a sandbox fixture")
        }
        (Decision::Settle, _) => return Ok(journal),
    };
    if journal.status != required {
        return Err(Refusal::new(
            Reason::NotAllowed,
            "status",
            format!("a journal that is {} cannot become {target}", journal.status),
        ));
    }
    if required == Pending {
        reserve(work, &journal, -1)?;
        journal.due = None;
    }
    let obstacle = match (target, &journal.card) {
        (Executed, None) => work
            .account("to_account", &journal.asked.to)?
            .check_can_receive("to_account", &journal.asked.asset)
            .err(),
        _ => None,
    };
    match (target, obstacle) {
        (Executed, None) => execute(work, &mut journal, Some(Pending))?,
        (Executed, Some(obstacle)) => end(work, &mut journal, Refused, &obstacle.to_string()),
        (Deleted, _) => {
            reverse(work, &journal)?;
            end(work, &mut journal, Deleted, reason);
        }
        _ => end(work, &mut journal, target, reason),
    }
    work.changes.changed.journals.insert(journal.token.clone(), journal.clone());
    Ok(journal)
}

/// The price at which shares count against the limits. A caller's price can raise it, and the symbol's known price
/// with it, but lowers neither. A deposit does lower the known price, so the sender's own position sets a floor too.
fn settle_price(work: &mut WorkingCopy, new: &NewJournal) -> Result<Option<Quantity>, Refusal> {
    check_price(new.price)?;
    let Some(symbol) = new.asset.symbol() else { return Ok(None) };
    let known = work.last_price(symbol);
    if let Some(higher) = new.price.filter(|asked| Some(*asked) > known) {
        work.set_price(symbol, higher);
    }
    let received = work.account("from_account", &new.from)?.received_prices.get(symbol).copied();
    Ok(new.price.max(known).max(received))
}

/// Whether the brokerage journal is within both limits, in which case it is counted against the daily one.
fn use_instant_limits(work: &mut WorkingCopy, asked: &NewJournal) -> Result<bool, Refusal> {
    let policy = work.context.policy;
    let today = work.context.now.day_in(MARKET_ZONE);
    let value = match (&asked.asset, asked.price) {
        (Asset::Cash(amount), _) => *amount,
        (Asset::Shares(_, quantity), Some(price)) if !quantity.is_worth_more(price, policy.instant_limit) => {
            quantity.value_rounded_up(price)
        }
        (Asset::Shares(..), _) => return Ok(false),
    };
    let sender = work.account("from_account", &asked.from)?;
    let total = value + sender.sent.filter(|(day, _)| *day == today).map_or(Money::ZERO, |(_, sent)| sent);
    let is_within = value <= policy.instant_limit && total <= policy.daily_limit;
    if is_within {
        sender.sent = Some((today, total));
    }
    Ok(is_within)
}

fn reserve(work: &mut WorkingCopy, journal: &BrokerageJournal, sign: i64) -> Result<(), Refusal> {
    let asset = &journal.asked.asset;
    work.account("from_account", &journal.asked.from)?
        .change(asset.symbol(), |holding| holding.reserved += sign * asset.units());
    Ok(())
}

fn execute(
    work: &mut WorkingCopy,
    journal: &mut BrokerageJournal,
    mut from: Option<JournalStatus>,
) -> Result<(), Refusal> {
    let description = journal.asked.description.as_ref().map_or("Journal", Description::as_str);
    book_both_sides(work, journal, 1, description)?;
    for status in [JournalStatus::Queued, JournalStatus::SentToClearing, JournalStatus::Executed] {
        work.changes.events.push((journal.token.clone(), StatusChange(from.replace(status), status)));
    }
    journal.status = JournalStatus::Executed;
    journal.executed_on = Some(work.context.now.day_in(MARKET_ZONE));
    Ok(())
}

fn reverse(work: &mut WorkingCopy, journal: &BrokerageJournal) -> Result<(), Refusal> {
    let NewJournal { from, to, asset, .. } = &journal.asked;
    if journal.card.is_none() {
        work.account("to_account", to)?.check_funds(asset)?;
    }
    work.account("from_account", from)?.check_can_receive("from_account", asset)?;
    book_both_sides(work, journal, -1, "Journal reversed")
}

/// Moves the asset from sender to recipient with a `sign` of 1, and back with −1.
fn book_both_sides(
    work: &mut WorkingCopy,
    journal: &BrokerageJournal,
    sign: i64,
    description: &str,
) -> Result<(), Refusal> {
    let NewJournal { from, to, asset, price, .. } = &journal.asked;
    let source = if journal.card.is_some() { Source::CardPayment } else { Source::Transfer };
    work.book(from, (source, &journal.token), (asset, *price), -sign, description)?;
    let Some(leg) = journal.card.clone() else {
        return work.book(to, (source, &journal.token), (asset, *price), sign, description);
    };
    let payment = CardPayment {
        journal: journal.token.clone(),
        leg,
        amount: Money::from_cents(asset.units()),
        is_reversal: sign < 0,
    };
    work.changes.card_payments.push(payment);
    Ok(())
}

fn end(work: &mut WorkingCopy, journal: &mut BrokerageJournal, status: JournalStatus, reason: &str) {
    work.changes.events.push((journal.token.clone(), StatusChange(Some(journal.status), status)));
    journal.status = status;
    journal.reason = Some(reason.to_owned());
}
