use super::rig::{Rig, account, at, money, number};
use crate::credit::commands::command::Action;
use crate::credit::commands::schedule::NewStep;
use crate::credit::model::balances::BalanceType::{BalanceTransfer as Transfer, CashAdvance, Purchase};
use crate::credit::model::balances::{Share, Slice};
use crate::credit::model::fee::FeeType;
use crate::credit::model::payment::Payment;
use crate::credit::model::rates::{Apr, IndexRate, Promotion, Variable};
use crate::credit::model::transfer::BalanceTransfer;
use crate::values::decimal::Exact;
use crate::values::refusal::Refusal;
use crate::values::text::Token;

fn cash(rig: &mut Rig, amount: &str) -> Token {
    rig.start("authorization.clearing.atm.withdrawal", amount).token
}

fn transfer(rig: &mut Rig, amount: &str) -> Result<Token, Refusal> {
    rig.make(Action::Transfer(BalanceTransfer { amount: money(amount), description: "Old card".into() }))
}

fn allocation(rig: &mut Rig, amount: &str) -> Vec<String> {
    let token = rig.pay(amount);
    rig.record::<Payment>(&token)
        .allocation
        .iter()
        .map(|Share { slice: Slice { kind, part, .. }, amount: share }| format!("{kind:?} {part:?} {share}"))
        .collect()
}

fn charges(rig: &Rig) -> Vec<String> {
    rig.last_statement()
        .charges
        .iter()
        .map(|it| format!("{:?} {} {}", it.slice.kind, Exact::from(it.rate.apr).0, it.amount))
        .collect()
}

#[test]
fn the_minimum_goes_to_fees_then_interest_then_the_lowest_rate() {
    let mut rig = Rig::open(
        "2026-04-01",
        account("10").with_apr(CashAdvance, "36.5").with_fee(FeeType::CashAdvance, "5"),
    );
    cash(&mut rig, "100");
    rig.buy("1000");
    assert_eq!(rig.on("2026-05-05").last_statement().minimum_payment, money("25"));
    assert_eq!(
        allocation(&mut rig, "25"),
        ["Purchase Principal 17.00", "CashAdvance Fees 5.00", "CashAdvance Interest 3.00"]
    );
    assert_eq!(allocation(&mut rig, "40"), ["CashAdvance Principal 40.00"]);
}

#[test]
fn cash_and_transfers_have_their_own_rates_and_fees_and_no_grace() {
    let new = account("20").with_apr(CashAdvance, "36.5").with_apr(Transfer, "3.65");
    let mut rig = Rig::open(
        "2026-04-01",
        new.with_fee(FeeType::CashAdvance, "10").with_fee(FeeType::BalanceTransfer, "3%"),
    );
    rig.buy("700");
    cash(rig.on("2026-04-21"), "500");
    transfer(&mut rig, "2000").unwrap();
    assert_eq!(
        charges(rig.on("2026-05-01")),
        ["Purchase 20 0.00", "CashAdvance 36.5 5.00", "BalanceTransfer 3.65 2.00"]
    );
    assert_eq!(
        (rig.last_statement().totals.fees, rig.last_statement().totals.purchases),
        (money("70"), money("3200"))
    );
    assert!(transfer(&mut rig, "6600").is_err(), "the fee would pass the limit");
}

#[test]
fn an_increase_reaches_only_later_purchases_and_a_decrease_reaches_all() {
    let mut rig = Rig::open("2026-04-01", account("18.25").revolving("1000"));
    rig.on("2026-04-11").buy("1000");
    rig.update(|terms| terms.aprs = account("36.5").terms.aprs).unwrap();
    rig.buy("500");
    assert_eq!(charges(rig.on("2026-05-01")), ["Purchase 18.25 25.00", "Purchase 36.5 10.00"]);
    rig.update(|terms| terms.aprs = account("3.65").terms.aprs).unwrap();
    assert_eq!(charges(rig.on("2026-06-01")), ["Purchase 3.65 7.86"]);
}

#[test]
fn an_index_move_and_the_end_of_a_promotion_reach_the_whole_balance() {
    let prime: Token = "PRIME".parse().unwrap();
    let apr = Apr {
        value: number("18.25"),
        variable: Some(Variable { index: prime.clone(), margin: number("10") }),
    };
    let promotion = Promotion { value: number("0"), ends_at: at("2026-04-11T00:00:00") };
    let new = account("0").revolving("1000").with_terms(|terms| {
        terms.aprs.insert(Purchase, NewStep::from_now(apr));
        terms.promotions.insert(Purchase, NewStep::from_now(promotion));
    });
    let mut rig = Rig::open("2026-04-01", new);
    rig.index_rates.push(IndexRate {
        index: prime.clone(),
        value: number("26.5"),
        from: at("2026-04-21"),
        recorded_at: at("2026-04-25"),
    });
    assert_eq!(
        charges(rig.on("2026-05-02")),
        ["Purchase 0 0.00", "Purchase 18.25 5.00", "Purchase 36.5 10.00"]
    );

    // An index value recorded after a close leaves that cycle alone, even in a replay.
    rig.index_rates.push(IndexRate {
        index: prime,
        value: number("50"),
        from: at("2026-04-25"),
        recorded_at: rig.now,
    });
    assert_eq!(rig.audit(), [""; 0]);
}
