//! Rewards: given by request, or as automatic cash back.

use super::draft::{Draft, NewLevy, Posting};
use super::levy;
use super::levy::LevyRequest;
use super::state::Halt;
use crate::credit::model::account::{Account, AccountStatus};
use crate::credit::model::activity::{CycleDay, Flow};
use crate::credit::model::balances::{BalanceType, Part};
use crate::credit::model::charge::Levied;
use crate::credit::model::entry::{ChainLink, Entry};
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::fee::FeeRate;
use crate::credit::model::record::Record;
use crate::credit::model::reward::{Reward, RewardBasis};
use crate::limits::MANUAL_AMOUNT_MAX;
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::refusal::{Refusal, amount_up_to};
use crate::values::text::Token;

/// Marqeta's limit for rewarding an account that is no longer active.
const INACTIVE_DAYS_MAX: u32 = 90;

pub fn give(
    draft: &mut Draft,
    token: Option<Token>,
    reward: &Reward,
    forced: bool,
) -> Result<Record<Reward>, Halt> {
    let status = draft.account.status;
    let is_inactive = matches!(status, AccountStatus::Suspended | AccountStatus::Terminated);
    if is_inactive && !forced && draft.now > draft.account.profile.status_since.plus_days(INACTIVE_DAYS_MAX) {
        let rule =
            format!("must be true, as the account has been {status} for over {INACTIVE_DAYS_MAX} days");
        return Err(Refusal::invalid("forced", rule).into());
    }
    amount_up_to(reward.amount, MANUAL_AMOUNT_MAX)?;
    let position = draft.credit_position(draft.now, Flow::Reward)?;
    let placement = Some(draft.count(position, -reward.amount)?);
    let reward = draft.create(token, reward.clone());
    let posting =
        Posting::about(&reward, EntryType::CashBack, reward.amount, draft.now, reward.description.clone());
    draft.post(Posting { placement, ..posting });
    Ok(reward)
}

/// The rate of cash back on a purchase or refund of that time.
pub fn cash_back_rate(account: &Account, at: Timestamp) -> Option<FeeRate> {
    account.terms.cash_back_at(at).filter(|_| account.requested().status != AccountStatus::ChargeOff)
}

/// Posts the cash back that a clearing's placement says it earned.
pub fn post_earned(draft: &mut Draft, clearing: &Entry) -> Result<(), Halt> {
    let earned = clearing.placement.as_ref().filter(|placement| placement.cash_back.is_positive());
    let Some((earned, rate)) = earned.zip(cash_back_rate(&draft.account, clearing.impact_at)) else {
        return Ok(());
    };
    let placement = Some(draft.count(earned.on.with(Flow::CashBack), -earned.cash_back)?);
    let basis = RewardBasis { rate, applied_to: clearing.amount };
    let posting =
        automatic(draft, EntryType::AutoCashBack, earned.cash_back, "Cash back", basis, clearing.impact_at);
    draft.post(Posting { link: Some(clearing.next_link()), placement, ..posting });
    Ok(())
}

/// A refund that names no purchase takes back cash back at the rate of its own day.
pub fn levy_on_unlinked_refund(
    draft: &mut Draft,
    refund: Money,
    on: CycleDay,
    at: Timestamp,
) -> Result<(), Halt> {
    levy_between(draft, Money::ZERO, refund, on, at)
}

/// Gives the cash back again that `amount` of a refund of `standing` had taken.
pub fn undo_unlinked_refund(
    draft: &mut Draft,
    standing: Money,
    amount: Money,
    on: CycleDay,
    at: Timestamp,
) -> Result<(), Halt> {
    levy_between(draft, standing, standing - amount, on, at)
}

/// Levies the difference that it makes when an unlinked refund goes from one amount to another.
fn levy_between(
    draft: &mut Draft,
    before: Money,
    after: Money,
    on: CycleDay,
    at: Timestamp,
) -> Result<(), Halt> {
    let taken = |rate: FeeRate, refund: Money| if refund.is_zero() { refund } else { rate.on(refund) };
    if let Some(rate) =
        cash_back_rate(&draft.account, at).filter(|rate| taken(*rate, after) != taken(*rate, before))
    {
        let asked = LevyRequest {
            levied: Levied::CashBack,
            rate,
            base: after - before,
            amount: taken(rate, after) - taken(rate, before),
            on,
            slice: draft.account.terms.slice(BalanceType::Purchase, Part::Principal, at),
            at,
            sequence: draft.next_sequence(),
        };
        levy::record(draft, &asked)?;
    }
    Ok(())
}

pub fn post_taken_back(
    draft: &mut Draft,
    levy: &NewLevy,
    amount: Money,
    link: Option<ChainLink>,
    at: Timestamp,
) -> Entry {
    let basis = RewardBasis { rate: levy.rate, applied_to: levy.base };
    let posting = automatic(draft, EntryType::AutoCashBackReversal, amount, "Cash back reversed", basis, at);
    draft.post(Posting { link, ..posting })
}

/// Creates the record of automatic cash back, and gives its entry to post.
fn automatic(
    draft: &mut Draft,
    entry_type: EntryType,
    amount: Money,
    description: &'static str,
    basis: RewardBasis,
    at: Timestamp,
) -> Posting {
    let reward = Reward { amount, description: description.into(), note: None, basis: Some(basis) };
    Posting::about(&draft.create(None, reward), entry_type, amount, at, description.into())
}
