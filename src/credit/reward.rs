//! Rewards: given by request, or as automatic cash back.

use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::account::AccountStatus;
use super::activity::{Flow, Placement};
use super::balances::{BalanceType, Part};
use super::draft::{Counts, Draft, Posting};
use super::entry::Entry;
use super::entry_type::{EntryType, Group};
use super::fee::FeeRate;
use super::record::{Lifecycle, Record};
use super::refusal::{Refusal, amount_up_to};
use crate::limits::MANUAL_AMOUNT_MAX;
use crate::money::Money;
use crate::text::{Text, Token};

/// Marqeta's limit for rewarding an account that is no longer active.
const INACTIVE_DAYS_MAX: u32 = 90;

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reward {
    pub amount: Money,
    pub description: Text,
    pub note: Option<Text>,
    /// For automatic cash back: the rate, and the amount that it applied to.
    pub basis: Option<(FeeRate, Money)>,
}

impl Lifecycle for Reward {}

pub fn give(
    draft: &mut Draft,
    token: Option<Token>,
    reward: &Reward,
    forced: bool,
) -> Result<Record<Reward>, Refusal> {
    let (status, since) = (draft.account.status, draft.account.profile.status_since);
    let is_inactive = matches!(status, AccountStatus::Suspended | AccountStatus::Terminated);
    if is_inactive && !forced && draft.now > since.plus_days(INACTIVE_DAYS_MAX) {
        return Err(Refusal::invalid(
            "forced",
            format!("must be true, as the account has been {status} for over {INACTIVE_DAYS_MAX} days"),
        ));
    }
    amount_up_to(reward.amount, MANUAL_AMOUNT_MAX)?;
    let reward = draft.create(token, reward.clone());
    draft.post(Posting::about(
        &reward,
        EntryType::CashBack,
        reward.amount,
        draft.now,
        reward.description.clone(),
    ));
    Ok(reward)
}

/// Earns cash back on a purchase that has cleared, and takes it back on a refund.
pub fn follow(draft: &mut Draft, entry: &Entry) {
    let account = &mut draft.account;
    let (Some(rate), Some(Placement(day, _))) = (account.terms.cash_back, entry.placement) else { return };
    let earned = &mut account.billing.cash_back_earned;
    let (entry_type, amount, flow, description) = match entry.group {
        _ if account.status == AccountStatus::ChargeOff => return,
        Group::Purchase => (EntryType::AutoCashBack, rate.on(entry.amount), Flow::Reward, "Cash back"),
        Group::Refund => {
            let flow = Flow::RewardReversal(account.terms.slice(
                BalanceType::Purchase,
                Part::Principal,
                entry.impact_at,
            ));
            (EntryType::AutoCashBackReversal, rate.on(entry.amount).min(*earned), flow, "Cash back reversed")
        }
        _ => return,
    };
    if amount.is_positive() {
        *earned -= entry_type.balance_impact(amount, Money::ZERO);
        let reward = draft.create(
            None,
            Reward { amount, description: description.into(), note: None, basis: Some((rate, entry.amount)) },
        );
        let posting = Posting::about(&reward, entry_type, amount, entry.impact_at, description.into());
        draft.post(Posting { link: Some(entry.next_link()), counts: Counts::As(day.with(flow)), ..posting });
    }
}
