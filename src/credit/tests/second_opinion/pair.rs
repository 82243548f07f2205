//! Plays one history to the rules and to the model.

use chrono::{Days, NaiveDate};
use chrono_tz::Tz;
use proptest::sample::Index;

use super::draws::{History, Move, Step};
use crate::credit::commands::account::NewAccount;
use crate::credit::commands::card_event::CardEvent;
use crate::credit::commands::command::Action;
use crate::credit::model::adjustment::Adjustment;
use crate::credit::model::balances::BalanceType;
use crate::credit::model::charge::ChargeKind;
use crate::credit::model::dispute::DisputeStatus;
use crate::credit::model::entry::{Detail, Entry};
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::fee::FeeType;
use crate::credit::model::payment::{NewPayment, PaymentMethod, PaymentStatus, PaymentTransition};
use crate::credit::model::transaction::OriginalCurrency;
use crate::credit::model::transfer::BalanceTransfer;
use crate::credit::tests::model::Model;
use crate::credit::tests::model::facts::{Balance, Charge, Deed, Fact, FactId, Terms};
use crate::credit::tests::rig::{Rig, account, adjustment, dispute, payment, resolution};
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::text::Token;

/// Cents as dollars, or hundredths of a percent as a percentage.
fn decimal(hundredths: i64) -> String {
    Money::from_cents(hundredths).to_string()
}

fn new_account(zone: Tz, terms: &Terms) -> NewAccount {
    let mut new = account(&decimal(terms.apr(Balance::Purchases)))
        .with_apr(BalanceType::CashAdvance, &decimal(terms.apr(Balance::Cash)))
        .with_apr(BalanceType::BalanceTransfer, &decimal(terms.apr(Balance::Transfers)))
        .limited_to(&decimal(terms.limit))
        .due_on(terms.due_day)
        .with_terms(|change| change.over_limit_opt_in = Some(true));
    let fees = [
        (FeeType::LatePayment, terms.late_fee, ""),
        (FeeType::ReturnedPayment, terms.returned_payment_fee, ""),
        (FeeType::OverLimit, terms.over_limit_fee, ""),
        (FeeType::MinimumInterest, terms.minimum_interest, ""),
        (FeeType::Monthly, terms.monthly_fee, ""),
        (FeeType::Annual, terms.annual_fee, ""),
        (FeeType::CashAdvance, terms.cash_fee_rate, "%"),
        (FeeType::BalanceTransfer, terms.transfer_fee_rate, "%"),
        (FeeType::ForeignTransaction, terms.foreign_fee_rate, "%"),
    ];
    for (fee_type, hundredths, unit) in fees {
        if hundredths > 0 {
            new = new.with_fee(fee_type, &(decimal(hundredths) + unit));
        }
    }
    NewAccount { time_zone: Some(zone), cycle_day: Some(terms.cycle_day), ..new }
}

/// The rules and the model, which are told the same things. The model never hears what the rules refuse.
pub struct Pair {
    pub rig: Rig,
    pub model: Model,
    zone: Tz,
    pub today: NaiveDate,
    minute: u32,
    /// What the rules call each of the model's facts.
    tokens: Vec<Token>,
}

impl Pair {
    pub fn play(history: &History) -> Self {
        let History { zone, terms, steps } = history;
        let mut pair = Self {
            rig: Rig::open_at(Timestamp::start_of(terms.opened, *zone), new_account(*zone, terms)),
            model: Model::new(terms.clone()),
            zone: *zone,
            today: terms.opened,
            minute: 0,
            tokens: Vec::new(),
        };
        for step in steps {
            pair.wait(step.days, step.minute);
            pair.attempt(step);
        }
        pair
    }

    fn instant(&self, day: NaiveDate, minute: u32) -> Timestamp {
        Timestamp::start_of(day, self.zone).plus_minutes(minute)
    }

    fn wait(&mut self, days: u64, minute: u32) {
        self.today = self.today + Days::new(days);
        self.minute = if days == 0 { minute.max(self.minute) } else { minute };
        self.rig.now = self.instant(self.today, self.minute);
        self.rig.run(Action::CatchUp).unwrap();
        self.model.close_cycles_before(self.today);
    }

    fn tell_model(&mut self, token: Token, deed: Deed) {
        self.tokens.push(token);
        self.model.facts.push(Fact { day: self.today, deed });
    }

    /// One of the last few facts of some kind.
    fn recent(&self, pick: Index, is_wanted: impl Fn(FactId, Deed) -> bool) -> Option<FactId> {
        let facts = &self.model.facts;
        let wanted: Vec<_> =
            (0..facts.len()).rev().filter(|&id| is_wanted(id, facts[id].deed)).take(3).collect();
        (!wanted.is_empty()).then(|| *pick.get(&wanted))
    }

    fn recent_clearing(&self, pick: Index) -> Option<FactId> {
        self.recent(pick, |_, deed| {
            matches!(deed, Deed::Spend { balance: Balance::Purchases | Balance::Cash, .. })
        })
    }

    /// The fact's whole amount half of the time, and otherwise a part of it.
    fn all_or_part(&self, fact: FactId, step: &Step) -> i64 {
        let whole = self.model.cents(fact);
        if step.cents % 2 == 0 { whole } else { step.cents % whole + 1 }
    }

    /// `None` if there is nothing to do it to, or if the rules refuse it.
    fn attempt(&mut self, step: &Step) -> Option<()> {
        let last = self.model.printed.last().copied().unwrap_or_default();
        match step.action {
            Move::Buy => self.spend(Balance::Purchases, step.cents, false),
            Move::BuyAbroad => self.spend(Balance::Purchases, step.cents, true),
            Move::Withdraw => self.spend(Balance::Cash, step.cents, step.cents % 4 == 0),
            Move::Transfer => self.transfer(step.cents),
            Move::Pay => self.pay(step.cents, self.today, self.minute, None),
            // Half of these are a cent short.
            Move::PayMinimum => self.pay(last.minimum - step.cents % 2, self.today, self.minute, None),
            Move::PayStatement => self.pay(last.closing, self.today, self.minute, None),
            Move::PayBackdated => {
                let day = self.today - Days::new(1 + step.pick.index(80) as u64);
                self.pay(step.cents, day, step.minute, None)
            }
            Move::Return => self.return_payment(step.pick),
            Move::PresentAgain => self.present_again(step.pick),
            Move::Refund => self.refund(step.cents / 10 + 1, None),
            Move::RefundLinked => {
                let spending = self.recent_clearing(step.pick)?;
                self.refund(self.all_or_part(spending, step), Some(spending))
            }
            Move::Dispute => self.dispute(step),
            Move::Resolve(status) => self.resolve(step, status, false),
            Move::WinInPart => self.resolve(step, DisputeStatus::AhWon, true),
            Move::Waive => self.waive(step),
        }
    }

    fn spend(&mut self, balance: Balance, cents: i64, is_foreign: bool) -> Option<()> {
        let name = match balance {
            Balance::Cash => "authorization.clearing.atm.withdrawal",
            _ => "authorization.clearing",
        };
        let mut event = self.rig.event(name, &decimal(cents));
        let euros = OriginalCurrency { code: "EUR".into(), amount: None, conversion_rate: None };
        event.detail.original_currency = is_foreign.then_some(euros);
        let token = self.rig.send(event).unwrap().token;
        self.tell_model(token, Deed::Spend { balance, cents, is_foreign });
        Some(())
    }

    fn transfer(&mut self, cents: i64) -> Option<()> {
        let transfer = BalanceTransfer { amount: Money::from_cents(cents), description: "Old card".into() };
        self.rig.make(Action::Transfer(transfer)).ok()?;
        let entry = self.rig.entries().rfind(|entry| entry.entry_type == EntryType::BalanceTransfer)?;
        self.tell_model(
            entry.token.clone(),
            Deed::Spend { balance: Balance::Transfers, cents, is_foreign: false },
        );
        Some(())
    }

    fn pay(&mut self, cents: i64, day: NaiveDate, minute: u32, retry_of: Option<Token>) -> Option<()> {
        if cents <= 0 || day < self.model.terms.opened {
            return None;
        }
        let deed = Deed::Pay { cents, is_retry: retry_of.is_some() };
        let new = NewPayment {
            impact_at: Some(self.instant(day, minute)),
            retry_of,
            ..payment(Money::from_cents(cents), PaymentMethod::Check)
        };
        self.tokens.push(self.rig.make(Action::Pay(Box::new(new))).ok()?);
        self.model.facts.push(Fact { day, deed });
        Some(())
    }

    fn return_payment(&mut self, pick: Index) -> Option<()> {
        let payment =
            self.recent(pick, |id, deed| matches!(deed, Deed::Pay { .. }) && !self.model.is_returned(id))?;
        let token = self.tokens[payment].clone();
        let transition = PaymentTransition::new(&token, PaymentStatus::Returned);
        self.rig.run(Action::TransitionPayment(Box::new(transition))).unwrap();
        self.tell_model(token, Deed::Return { payment });
        Some(())
    }

    fn present_again(&mut self, pick: Index) -> Option<()> {
        let payment = self.recent(pick, |id, _| self.model.is_returned(id))?;
        self.pay(self.model.cents(payment), self.today, self.minute, Some(self.tokens[payment].clone()))
    }

    fn refund(&mut self, cents: i64, spending: Option<FactId>) -> Option<()> {
        let mut event: CardEvent = self.rig.event("refund", &decimal(cents));
        event.detail.preceding = spending.map(|id| self.tokens[id].clone());
        let token = self.rig.send(event).unwrap().token;
        self.tell_model(token, Deed::Refund { cents, spending });
        Some(())
    }

    fn dispute(&mut self, step: &Step) -> Option<()> {
        let spending = self.recent_clearing(step.pick)?;
        let cents = self.all_or_part(spending, step);
        let token = self.rig.make(dispute(&self.tokens[spending], Money::from_cents(cents))).ok()?;
        self.tell_model(token, Deed::Dispute { spending, cents });
        Some(())
    }

    fn resolve(&mut self, step: &Step, status: DisputeStatus, is_partial: bool) -> Option<()> {
        let dispute = self.recent(step.pick, |id, _| self.model.is_open(id))?;
        let Deed::Dispute { spending, cents } = self.model.facts[dispute].deed else { return None };
        let part = is_partial.then_some(step.cents % cents + 1);
        let token = self.tokens[dispute].clone();
        let deed = match status {
            DisputeStatus::AhWon => Deed::Resolve { dispute, won: part.unwrap_or(cents) },
            DisputeStatus::Refunded => Deed::ResolveByRefund { dispute },
            _ => Deed::Resolve { dispute, won: 0 },
        };
        // The merchant's refund may come before the resolution, after it, or never.
        let is_refunded = status == DisputeStatus::Refunded;
        if is_refunded && step.cents % 3 == 0 {
            self.refund(cents, Some(spending));
        }
        self.rig.run(resolution(&token, status, part.map(Money::from_cents))).ok()?;
        self.tell_model(token, deed);
        if is_refunded && step.cents % 3 == 1 {
            self.refund(cents, Some(spending));
        }
        Some(())
    }

    fn waive(&mut self, step: &Step) -> Option<()> {
        let charges = self.rig.entries().rev().filter_map(|entry| Some((entry, self.charge(entry)?)));
        let charges: Vec<_> = charges.take(5).collect();
        let (entry, charge) = *charges.get(step.pick.index(5))?;
        let whole = entry.amount.cents();
        let cents = if step.cents % 2 == 0 { whole } else { step.cents % whole + 1 };
        let token = self.rig.make(adjustment(Some(&entry.token), Money::from_cents(-cents))).ok()?;
        self.tell_model(token, Deed::Waive { charge, cents });
        Some(())
    }

    /// The model's name for what an entry charged.
    fn charge(&self, entry: &Entry) -> Option<Charge> {
        let cycle = self.model.terms.cycle_of(entry.impact_at.day_in(self.zone)).number;
        let fact = || {
            let related = &entry.link.as_ref()?.root;
            let source = self.rig.entries().find(|it| it.token == *related)?;
            self.tokens.iter().position(|token| *token == source.token || *token == source.detail_token)
        };
        Some(match (entry.entry_type, &entry.detail) {
            (EntryType::Interest, Detail::Interest(detail)) => {
                Charge::Interest(cycle, balance(detail.charge.slice.kind))
            }
            (EntryType::LateFee, _) => Charge::Late(cycle),
            (EntryType::OverLimitFee, _) => Charge::OverLimit(cycle),
            (EntryType::MinimumInterestFee, _) => Charge::MinimumInterest(cycle),
            (EntryType::AnnualFee, _) => Charge::Annual(cycle),
            (EntryType::MonthlyFee, _) => Charge::Monthly(cycle),
            (EntryType::ReturnedPaymentFee, _) => Charge::ReturnedPayment { payment: fact()? },
            (EntryType::CashAdvanceFee | EntryType::BalanceTransferFee, _) => {
                Charge::CashOrTransfer { spending: fact()? }
            }
            (EntryType::ForeignFee, _) => Charge::Foreign { spending: fact()? },
            (EntryType::InterestAdjustment | EntryType::FeeAdjustment, _) if entry.amount > Money::ZERO => {
                self.charge_added_by_replay(entry)?
            }
            _ => return None,
        })
    }

    fn charge_added_by_replay(&self, entry: &Entry) -> Option<Charge> {
        let adjustment = self.rig.record::<Adjustment>(&entry.detail_token);
        let correction = adjustment.correction.as_ref()?;
        let cycle = self.model.terms.cycle_of(correction.cycle.last_day).number;
        match correction.charge? {
            ChargeKind::Interest(kind) => Some(Charge::Interest(cycle, balance(kind))),
            ChargeKind::LateFee => Some(Charge::Late(cycle)),
            ChargeKind::OverLimitFee => Some(Charge::OverLimit(cycle)),
            _ => None,
        }
    }
}

fn balance(kind: BalanceType) -> Balance {
    match kind {
        BalanceType::Purchase => Balance::Purchases,
        BalanceType::CashAdvance => Balance::Cash,
        BalanceType::BalanceTransfer => Balance::Transfers,
    }
}
