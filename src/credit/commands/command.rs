//! Everything that can be asked of an account, and what comes back.

use serde::{Deserialize, Serialize};

use super::account::{AccountChange, NewAccount};
use super::adjustment::ORIGINAL;
use super::card_event::{CardEvent, PRECEDING};
use super::dispute::DISPUTED;
use super::draft::Draft;
use super::fee::NewFee;
use super::payment::RETRY_OF;
use super::recompute::Finding;
use super::refund::NewRefund;
use super::state::Halt;
use super::{
    account, adjustment, autopay, card, card_event, dispute, fee, payment, recompute, refund, reward, status,
    transfer,
};
use crate::credit::model::account::{Account, AccountStatus};
use crate::credit::model::adjustment::Adjustment;
use crate::credit::model::autopay::{NewSchedule, ScheduleTransition};
use crate::credit::model::card::{CardStatus, Grounds};
use crate::credit::model::dispute::{DisputeTransition, NewDispute};
use crate::credit::model::payment::{NewPayment, PaymentTransition};
use crate::credit::model::record::{Kind, Record};
use crate::credit::model::refund::RefundTransition;
use crate::credit::model::reward::Reward;
use crate::credit::model::transaction::Transaction;
use crate::credit::model::transfer::BalanceTransfer;
use crate::values::refusal::Refusal;
use crate::values::text::Token;

/// Its serialized form is hashed to recognize a retry, so names here are part of the stored format,
/// and a new field must be left out when it is not used.
#[derive(Clone, Debug, Serialize)]
pub struct Command {
    /// Card events and transitions find the account by their card or preceding transaction instead.
    pub account: Option<Token>,
    /// The caller's token for what the command creates.
    pub token: Option<Token>,
    pub action: Action,
}

#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(strum::IntoStaticStr, strum::VariantNames))]
pub enum Action {
    Open(Box<NewAccount>),
    Update(Box<AccountChange>),
    Transition(AccountStatus),
    IssueCard {
        user_token: Token,
    },
    TransitionCard {
        card_token: Token,
        to: CardStatus,
        #[serde(skip_serializing_if = "Grounds::is_default")]
        grounds: Grounds,
    },
    CardEvent(Box<CardEvent>),
    Pay(Box<NewPayment>),
    TransitionPayment(Box<PaymentTransition>),
    ReleaseHold {
        payment_token: Token,
    },
    SchedulePayment(Box<NewSchedule>),
    TransitionSchedule(ScheduleTransition),
    OpenDispute(Box<NewDispute>),
    ResolveDispute(Box<DisputeTransition>),
    Adjust(Box<Adjustment>),
    ChargeFee(NewFee),
    Reward {
        reward: Box<Reward>,
        forced: bool,
    },
    Refund(Box<NewRefund>),
    TransitionRefund(RefundTransition),
    Transfer(BalanceTransfer),
    /// Runs whatever has fallen due, and nothing else.
    CatchUp,
    /// Corrects what the first release charged wrongly.
    Recompute,
}

/// Stored with an idempotent request, to answer its retries.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Account(Box<Account>),
    Record(Record),
    Transaction(Box<Transaction>),
    CaughtUp { statements: usize, entries: usize },
    Recomputed(Vec<Finding>),
}

/// Something that a command names, and the request field that names it.
#[derive(Clone, Copy)]
pub struct Reference<'a> {
    pub field: &'static str,
    pub kind: Kind,
    pub token: &'a Token,
}

impl Command {
    pub fn on(account: &Token, action: Action) -> Self {
        Self { account: Some(account.clone()), token: None, action }
    }

    /// The reference that leads to the account.
    pub fn subject(&self) -> Result<Reference<'_>, Refusal> {
        let unnamed = || Refusal::invalid("card_token", format!("is required, unless {PRECEDING} is given"));
        self.references().next().ok_or_else(unnamed)
    }

    /// What must be loaded before the command is decided.
    pub fn references(&self) -> impl Iterator<Item = Reference<'_>> {
        let own = match &self.action {
            Action::TransitionCard { card_token, .. } => Some(("card_token", Kind::Card, card_token)),
            Action::CardEvent(event) => {
                event.card_token.as_ref().map(|token| ("card_token", Kind::Card, token))
            }
            Action::TransitionPayment(it) => Some(("payment_token", Kind::Payment, &it.payment_token)),
            Action::Pay(new) => new.retry_of.as_ref().map(|token| (RETRY_OF, Kind::Payment, token)),
            Action::ReleaseHold { payment_token } => Some(("payment_token", Kind::Payment, payment_token)),
            Action::TransitionSchedule(it) => {
                Some(("payment_schedule_token", Kind::PaymentSchedule, &it.schedule_token))
            }
            Action::ResolveDispute(it) => Some(("dispute_token", Kind::Dispute, &it.dispute_token)),
            Action::TransitionRefund(it) => Some(("refund_token", Kind::Refund, &it.refund_token)),
            _ => None,
        };
        let entry = match &self.action {
            Action::CardEvent(event) => {
                event.detail.preceding.as_ref().map(|token| (PRECEDING, Kind::Entry, token))
            }
            Action::OpenDispute(dispute) => Some((DISPUTED, Kind::Entry, &dispute.entry_token)),
            Action::Adjust(adjustment) => {
                adjustment.original_entry.as_ref().map(|token| (ORIGINAL, Kind::Entry, token))
            }
            _ => None,
        };
        let account = self.account.as_ref().map(|token| ("account_token", Kind::Account, token));
        [account, own, entry].into_iter().flatten().map(|(field, kind, token)| Reference {
            field,
            kind,
            token,
        })
    }

    /// The caller's token, with the kind of thing that it will name.
    pub fn claim(&self) -> Option<(Kind, &Token)> {
        let kind = match self.action {
            Action::Open(_) => Kind::Account,
            Action::Transition(_) => Kind::AccountTransition,
            Action::IssueCard { .. } => Kind::Card,
            Action::TransitionCard { .. } => Kind::CardTransition,
            Action::CardEvent(_) => Kind::Entry,
            Action::Pay(_) => Kind::Payment,
            Action::TransitionPayment(_) => Kind::PaymentTransition,
            Action::SchedulePayment(_) => Kind::PaymentSchedule,
            Action::TransitionSchedule(_) => Kind::ScheduleTransition,
            Action::OpenDispute(_) => Kind::Dispute,
            Action::ResolveDispute(_) => Kind::DisputeTransition,
            Action::Adjust(_) => Kind::Adjustment,
            Action::ChargeFee(_) => Kind::Fee,
            Action::Reward { .. } => Kind::Reward,
            Action::Refund(_) => Kind::Refund,
            Action::TransitionRefund(_) => Kind::RefundTransition,
            Action::Transfer(_) => Kind::BalanceTransfer,
            Action::Update(_) | Action::ReleaseHold { .. } | Action::CatchUp | Action::Recompute => {
                return None;
            }
        };
        Some((kind, self.token.as_ref()?))
    }

    /// `None` where the outcome is the account, which is not final until the replay has run.
    pub(super) fn decide(&self, draft: &mut Draft) -> Result<Option<Outcome>, Halt> {
        let token = self.token.clone();
        let record = match &self.action {
            Action::Open(new) => {
                new.takeover.iter().try_for_each(|takeover| account::take_over(draft, takeover))?;
                return Ok(None);
            }
            Action::Update(change) => {
                account::update(draft, change)?;
                return Ok(None);
            }
            Action::CardEvent(event) => {
                return Ok(Some(Outcome::Transaction(Box::new(card_event::record(draft, token, event)?))));
            }
            Action::CatchUp => return Ok(None),
            Action::Recompute => return Ok(Some(Outcome::Recomputed(recompute::run(draft)?))),
            Action::Transition(to) => status::transition(draft, token, *to)?.untyped(),
            Action::IssueCard { user_token } => card::issue(draft, token, user_token).untyped(),
            Action::TransitionCard { card_token, to, grounds } => {
                card::transition(draft, token, card_token, *to, grounds)?.untyped()
            }
            Action::Pay(new) => payment::receive(draft, token, new)?.untyped(),
            Action::TransitionPayment(asked) => payment::transition(draft, token, asked)?.untyped(),
            Action::ReleaseHold { payment_token } => {
                payment::release_by_hand(draft, payment_token)?.untyped()
            }
            Action::SchedulePayment(asked) => autopay::schedule(draft, token, asked)?.untyped(),
            Action::TransitionSchedule(asked) => autopay::transition(draft, token, asked)?.untyped(),
            Action::OpenDispute(asked) => dispute::open(draft, token, asked)?.untyped(),
            Action::ResolveDispute(asked) => dispute::transition(draft, token, asked)?.untyped(),
            Action::Adjust(asked) => adjustment::adjust(draft, token, asked)?.untyped(),
            Action::ChargeFee(asked) => fee::charge_by_request(draft, token, asked)?.untyped(),
            Action::Reward { reward, forced } => reward::give(draft, token, reward, *forced)?.untyped(),
            Action::Refund(asked) => refund::of_credit_balance(draft, token, asked)?.untyped(),
            Action::TransitionRefund(asked) => refund::transition(draft, token, asked)?.untyped(),
            Action::Transfer(asked) => transfer::make(draft, token, asked)?.untyped(),
        };
        Ok(Some(Outcome::Record(record)))
    }
}
