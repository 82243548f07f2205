use super::rig::{Rig, account, at, money, payment};
use crate::credit::commands::account::{NewAccount, Takeover};
use crate::credit::commands::command::Action;
use crate::credit::model::account::AccountStatus;
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::fee::FeeType;
use crate::credit::model::interest::CycleType;
use crate::credit::model::payment::{NewPayment, PaymentMethod};
use crate::values::ledger::Ledger;
use crate::values::money::Money;

#[test]
fn every_status_against_every_move() {
    use AccountStatus::*;
    let moves: [(&[_], &[_]); 5] = [
        (&[], &[Active, Terminated]),
        (&[Active], &[Suspended, Terminated, ChargeOff]),
        (&[Active, Suspended], &[Active, Terminated, ChargeOff]),
        (&[Terminated], &[ChargeOff]),
        (&[Active, ChargeOff], &[]),
    ];
    for (path, allowed) in moves {
        for to in [Unactivated, Active, Suspended, Terminated, ChargeOff] {
            let mut rig = Rig::open("2026-03-01", NewAccount { active: false, ..account("20") });
            path.iter().for_each(|status| rig.become_(*status));
            let before = rig.account().clone();
            match rig.run(Action::Transition(to)) {
                Ok(_) => assert!(allowed.contains(&to) && rig.account().status == to, "{path:?} to {to}"),
                Err(refusal) => {
                    assert!(!allowed.contains(&to), "{path:?} to {to}");
                    assert!(refusal.to_string().contains(&format!("{} cannot become {to}", before.status)));
                    assert_eq!(*rig.account(), before);
                }
            }
        }
    }
}

#[test]
fn a_takeover_starts_the_cycle_as_if_a_statement_had_closed() {
    let takeover =
        Takeover { statement_balance: money("900"), minimum_payment_due: money("28"), revolving: false };
    let new = NewAccount { takeover: Some(takeover), ..account("36.5").with_fee(FeeType::LatePayment, "45") };
    let mut rig = Rig::open("2026-04-20", new);
    let statement = rig.on("2026-05-01").last_statement();
    assert_eq!(statement.cycle.opens_at, at("2026-04-01T00:00:00"));
    assert_eq!(statement.cycle_type, CycleType::BeginningRevolving);
    assert_eq!((statement.opening_balance, statement.totals.credits), (money("900"), Money::ZERO));
    assert_eq!((statement.totals.interest, statement.totals.fees), (money("27"), money("28")));
    assert_eq!(statement.sequences(), 2..=3);
}

#[test]
fn a_terminated_account_is_billed_until_nothing_is_left() {
    let mut rig = Rig::open("2026-03-01", account("20"));
    rig.buy("100");
    rig.become_(AccountStatus::Terminated);
    rig.on("2026-04-10").pay("100");
    rig.on("2026-08-10").buy("7");
    rig.on("2026-09-01");
    let closes: Vec<_> = rig.written.statements.iter().map(|it| it.cycle.last_day.to_string()).collect();
    assert_eq!(closes, ["2026-03-31", "2026-04-30", "2026-08-31"]);
    assert_eq!(rig.audit(), [""; 0]);
}

#[test]
fn a_charge_off_ends_billing_and_makes_payments_recoveries() {
    let mut rig = Rig::open("2026-03-01", account("20").with_fee(FeeType::LatePayment, "25"));
    rig.buy("100");
    rig.on("2026-04-10").become_(AccountStatus::ChargeOff);
    rig.on("2026-08-10").pay("30");
    rig.assert_balance_and_hold("70", "0");
    assert_eq!(rig.written.statements.len(), 1);
    let net = |ledger| {
        rig.written.entries.iter().flat_map(|it| &it.movements).map(|it| it.net(ledger)).sum::<Money>()
    };
    assert_eq!((net(Ledger::CardReceivable), net(Ledger::ChargeOffs)), (Money::ZERO, money("70")));
    assert_eq!(rig.audit(), [""; 0]);
}

#[test]
fn a_check_frees_its_credit_when_its_hold_ends() {
    let mut rig = Rig::open("2026-03-20", account("20"));
    rig.buy("500");
    let check = NewPayment { hold_days: Some(2), ..payment(money("200"), PaymentMethod::Check) };
    rig.run(Action::Pay(Box::new(check))).unwrap();
    rig.on("2026-03-22T11:59:59.999").assert_balance_and_hold("300", "200");
    rig.on("2026-03-22T12:00:00").assert_balance_and_hold("300", "0");
    let types: Vec<_> = rig.entries().skip(1).map(|entry| entry.entry_type).collect();
    assert_eq!(types, [EntryType::Payment, EntryType::PaymentHeld, EntryType::PaymentHoldReleased]);
}
