//! The demo's accounts and what they do, sent day by day through the same write path as any request.

use anyhow::{Context, Result};
use chrono::{Datelike, NaiveDate};
use chrono_tz::Tz;

use crate::credit::billing::computation::open_bill;
use crate::credit::billing::minimum::Unpaid;
use crate::credit::commands::account::NewAccount;
use crate::credit::commands::card_event::CardEvent;
use crate::credit::commands::command::{Action, Command};
use crate::credit::commands::schedule::NewStep;
use crate::credit::commands::terms::TermsChange;
use crate::credit::model::account::Labels;
use crate::credit::model::balances::BalanceType;
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::fee::{FeeRate, FeeType};
use crate::credit::model::payment::{NewPayment, PaymentMethod};
use crate::credit::model::transaction::{CardDetail, Merchant};
use crate::engine::Engine;
use crate::values::clock::Timestamp;
use crate::values::decimal::Exact;
use crate::values::money::{Money, Percent};
use crate::values::text::Token;

pub const REVOLVER: &str = "demo-revolver";

pub struct Holder {
    pub account: &'static str,
    pub story: &'static str,
    apr_hundredths: i64,
    habit: Habit,
}

#[derive(Clone, Copy)]
enum Habit {
    PaysInFull,
    PaysPart,
    PaysLate,
    FallsBehindAndRecovers,
}

pub const HOLDERS: [Holder; 4] = [
    Holder {
        account: "demo-transactor",
        story: "pays in full, and never pays interest",
        apr_hundredths: 1999,
        habit: Habit::PaysInFull,
    },
    Holder { account: REVOLVER, story: "carries a balance", apr_hundredths: 2499, habit: Habit::PaysPart },
    Holder {
        account: "demo-late-payer",
        story: "misses every fourth payment",
        apr_hundredths: 2799,
        habit: Habit::PaysLate,
    },
    Holder {
        account: "demo-recovering",
        story: "loses the grace period and wins it back",
        apr_hundredths: 1499,
        habit: Habit::FallsBehindAndRecovers,
    },
];

/// Each merchant has a name, a merchant category code, and the usual spend in dollars.
const MERCHANTS: [(&str, &str, i64); 6] = [
    ("Corner Grocery", "5411", 70),
    ("Café Lumière", "5814", 9),
    ("Highway Fuel", "5541", 42),
    ("Harbor Books", "5942", 26),
    ("City Pharmacy", "5912", 18),
    ("Hillside Hardware", "5251", 55),
];
const PAYDAY: u32 = 20;

pub async fn play(engine: &Engine, start: Timestamp, end: Timestamp, zone: Tz) -> Result<()> {
    for holder in &HOLDERS {
        for command in holder.opening()? {
            engine.execute(command.into()).await?;
        }
    }
    let mut dice = fastrand::Rng::with_seed(1);
    let mut next_morning = Vec::new();
    for day in start.day_in(zone).iter_days() {
        let noon = Timestamp::start_of(day, zone).plus_minutes(12 * 60);
        engine.advance_clock(noon.min(end)).await?;
        if noon > end {
            break;
        }
        let mut commands = std::mem::take(&mut next_morning);
        for holder in &HOLDERS {
            commands.extend(holder.payment(engine, day).await?);
            if dice.u8(..3) == 0 {
                let (authorization, later) = holder.purchase(&mut dice)?;
                commands.push(authorization);
                next_morning.extend(later);
            }
        }
        let mut queued = Vec::new();
        for command in commands {
            queued.push(engine.enqueue(command.into()).await?);
        }
        for pending in queued {
            pending.answer().await?;
        }
    }
    Ok(())
}

impl Holder {
    fn token(&self, suffix: &str) -> Result<Token> {
        Ok(format!("{}{suffix}", self.account).parse()?)
    }

    fn opening(&self) -> Result<[Command; 2]> {
        let account = self.token("")?;
        let user_token = self.token("-user")?;
        let apr: Percent = Exact(rust_decimal::Decimal::new(self.apr_hundredths, 2)).try_into()?;
        let late_fee = (FeeType::LatePayment, NewStep::from_now(FeeRate::Flat(Money::from_dollars(35))));
        let new = NewAccount {
            user_token: user_token.clone(),
            credit_limit: Money::from_dollars(12_000),
            active: true,
            labels: Labels { description: Some(self.story.into()), ..Labels::default() },
            time_zone: None,
            cycle_day: None,
            due_day: Some(25),
            terms: TermsChange {
                aprs: [(BalanceType::Purchase, NewStep::from_now(apr.into()))].into(),
                fees: [late_fee].into(),
                ..TermsChange::default()
            },
            takeover: None,
        };
        Ok([
            Command { account: None, token: Some(account.clone()), action: Action::Open(Box::new(new)) },
            Command {
                token: Some(self.token("-card")?),
                ..Command::on(&account, Action::IssueCard { user_token })
            },
        ])
    }

    /// An authorization, and what follows it: mostly a clearing, and now and then a refund or nothing.
    fn purchase(&self, dice: &mut fastrand::Rng) -> Result<(Command, Vec<Command>)> {
        let (name, mcc, usual_dollars) = MERCHANTS[dice.usize(..MERCHANTS.len())];
        let amount = Money::from_cents(dice.i64(usual_dollars * 50..usual_dollars * 150));
        let merchant = Merchant { name: Some(name.into()), mcc: Some(mcc.into()), ..Merchant::default() };
        let card_token = self.token("-card")?;
        let mut preceding = None;
        let mut next = |entry_type| {
            let token = Token::generate();
            let detail = CardDetail {
                merchant: Some(merchant.clone()),
                preceding: preceding.replace(token.clone()),
                ..CardDetail::default()
            };
            let event = CardEvent {
                card_token: Some(card_token.clone()),
                amount: Some(amount),
                detail,
                ..CardEvent::new(entry_type)
            };
            Command { account: None, token: Some(token), action: Action::CardEvent(Box::new(event)) }
        };
        let later: &[_] = match dice.u8(..30) {
            0 => &[],
            1 => &[EntryType::Clearing, EntryType::Refund],
            _ => &[EntryType::Clearing],
        };
        Ok((next(EntryType::Authorization), later.iter().copied().map(next).collect()))
    }

    async fn payment(&self, engine: &Engine, day: NaiveDate) -> Result<Option<Command>> {
        if day.day() != PAYDAY {
            return Ok(None);
        }
        let account = engine.store().account(&self.token("")?).await?.context("a demo account is missing")?;
        let Unpaid { balance: full, minimum } = open_bill(&account).unpaid_as_billed;
        let part = full.fraction(1, 4).max(minimum);
        let amount = match (self.habit, account.billing.period.cycle.number) {
            (Habit::PaysLate, cycle) if cycle % 4 == 0 => Money::ZERO,
            (Habit::PaysPart | Habit::PaysLate, _) | (Habit::FallsBehindAndRecovers, 4..=7) => part,
            (Habit::PaysInFull | Habit::FallsBehindAndRecovers, _) => full,
        };
        let payment = NewPayment::new(amount, PaymentMethod::Debit, "Online payment".into());
        Ok(amount.is_positive().then(|| Command::on(&account.token, Action::Pay(Box::new(payment)))))
    }
}
