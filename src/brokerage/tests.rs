use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;
use std::collections::BTreeMap;

use super::BrokeragePolicy;
use super::account::{AccountHolder, Asset, CashAudit};
use super::command::{BrokerageCommand, BrokerageOutcome, Decision};
use super::journal::{JournalStatus, NewJournal, Transmitter};
use super::journal::{end_of_market_day, fixture};
use super::quantity::{Quantity, Symbol};
use super::state::{BrokerageContext, BrokerageState};
use crate::values::clock::Timestamp;
use crate::values::ledger::AccountId;
use crate::values::money::Money;
use crate::values::refusal::Refusal;
use crate::values::text::Token;

struct Rig {
    brokerage: BrokerageState,
    now: Timestamp,
    accounts: Vec<Token>,
}

impl Rig {
    fn new() -> Self {
        let mut rig = Self {
            brokerage: BrokerageState::default(),
            now: "2026-03-02T15:00:00Z".parse().unwrap(),
            accounts: Vec::new(),
        };
        for _ in 0..4 {
            rig.run(BrokerageCommand::OpenAccount(AccountHolder {
                is_firm: false,
                name: None,
                email: None,
                user_token: None,
            }))
            .unwrap();
            rig.accounts = rig.brokerage.unsaved.opened.clone();
        }
        rig
    }

    fn run(&mut self, command: BrokerageCommand) -> Result<BrokerageOutcome, Refusal> {
        let policy = BrokeragePolicy {
            instant_limit: Money::from_dollars(50),
            daily_limit: Money::from_dollars(120),
            institution: Token::generate(),
        };
        let next_account_id = AccountId(self.accounts.len().try_into().unwrap());
        let context = BrokerageContext {
            now: self.now,
            policy: &policy,
            is_sandbox: true,
            next_account_id,
            new_token: &Token::generate,
        };
        let (outcome, changes) = self.brokerage.decide(&command, &context)?;
        self.brokerage.keep(changes);
        Ok(outcome)
    }

    fn deposit(&mut self, account: usize, asset: Asset) -> bool {
        let price = asset.symbol().map(|_| Quantity(100_000_000_000));
        self.run(BrokerageCommand::Deposit { account: self.accounts[account].clone(), asset, price }).is_ok()
    }

    fn journal(&self, from: usize, to: usize, asset: Asset) -> NewJournal {
        let from = self.accounts[from].clone();
        let to = self.accounts[to].clone();
        NewJournal {
            from,
            to,
            asset,
            price: None,
            description: None,
            transmitter: Transmitter::default(),
            client_request: None,
        }
    }

    fn send(&mut self, asset: Asset) -> JournalStatus {
        let Ok(BrokerageOutcome::Journals(made)) =
            self.run(BrokerageCommand::Create(vec![self.journal(0, 1, asset)]))
        else {
            panic!("refused")
        };
        made[0].status
    }
}

fn cash(cents: i64) -> Asset {
    Asset::Cash(Money::from_cents(cents))
}

fn shares(symbol: &str, billionths: i64) -> Asset {
    Asset::Shares(symbol.parse().unwrap(), Quantity(billionths))
}

#[test]
fn either_limit_makes_a_journal_wait_and_shares_count_at_their_value() {
    use JournalStatus::{Executed, Pending};
    let mut rig = Rig::new();
    rig.deposit(0, cash(100_000));
    rig.deposit(0, shares("AAPL", 9_000_000_000));
    let sent = [
        cash(5000),
        cash(5001),
        shares("AAPL", 500_000_001),
        shares("AAPL", 500_000_000),
        cash(2001),
        cash(2000),
    ];
    assert_eq!(sent.map(|asset| rig.send(asset)), [Executed, Pending, Pending, Executed, Pending, Executed]);
    rig.now = rig.now.plus_days(1);
    assert_eq!(rig.send(cash(5000)), Executed);
}

#[test]
fn slivers_of_shares_count_against_the_daily_limit() {
    let mut rig = Rig::new();
    rig.deposit(0, cash(100_000));
    rig.deposit(0, shares("AAPL", 1_000_000_000));
    let sent = [cash(5000), cash(5000), cash(1999), shares("AAPL", 1), shares("AAPL", 1)];
    assert_eq!(sent.map(|asset| rig.send(asset))[3..], [JournalStatus::Executed, JournalStatus::Pending]);
}

#[test]
fn the_market_day_ends_at_four_in_new_york_on_weekdays() {
    for (now, end) in [
        ("2026-03-06T15:59:59.999-05:00", "2026-03-06T21:00:00.000Z"),
        ("2026-03-06T16:00:00-05:00", "2026-03-09T20:00:00.000Z"),
        ("2026-03-08T12:00:00-04:00", "2026-03-09T20:00:00.000Z"),
    ] {
        assert_eq!(end_of_market_day(now.parse().unwrap()).to_string(), end);
    }
}

#[test]
fn fixtures_are_read_from_anywhere_in_a_description() {
    assert_eq!(fixture("test /fixtures/status=rejected/fixtures/ text"), Ok(Some(JournalStatus::Rejected)));
    assert_eq!(fixture("/fixtures/a=b,status=PENDING/fixtures"), Ok(Some(JournalStatus::Pending)));
    assert_eq!((fixture("status=rejected"), fixture("/fixtures/status=rejected")), (Ok(None), Ok(None)));
    assert!(fixture("/fixtures/status=executed/fixtures/").is_err());
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1026), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn cash_and_each_symbol_are_conserved_and_no_account_is_overdrawn(
        steps in proptest::collection::vec((0..12_u8, 0..4_usize, 0..4_usize, 0..3_u8, 1..9000_i64, any::<Index>()), 1..150),
    ) {
        let mut rig = Rig::new();
        let mut deposited = BTreeMap::<Option<Symbol>, i64>::new();
        for (choice, one, other, kind, units, pick) in steps {
            let asset = [cash(units), shares("AAPL", units * 100_000), shares("BRK.B", units)][usize::from(kind)].clone();
            let journals: Vec<_> = rig.brokerage.loaded.journals.keys().cloned().collect();
            let command = match choice {
                0 | 1 => {
                    *deposited.entry(asset.symbol().cloned()).or_default() += if rig.deposit(one, asset.clone()) { asset.units() } else { 0 };
                    continue;
                }
                2 => BrokerageCommand::CloseAccount(rig.accounts[one].clone()),
                3 => BrokerageCommand::Create(vec![rig.journal(one, other, asset.clone()), rig.journal(one, (other + 1) % 4, asset)]),
                7.. if !journals.is_empty() => {
                    rig.now = rig.now.plus_minutes(300);
                    let decisions = [Decision::Approve, Decision::Reject, Decision::Cancel, Decision::Reverse, Decision::Settle];
                    BrokerageCommand::Decide(pick.get(&journals).clone(), decisions[usize::from(choice - 7)])
                }
                _ => BrokerageCommand::Create(vec![rig.journal(one, other, asset)]),
            };
            rig.run(command).ok();
            for (symbol, total) in &deposited {
                let holdings = || rig.brokerage.loaded.accounts.values().map(|account| account.holding(symbol.as_ref()));
                prop_assert_eq!(holdings().map(|it| it.total).sum::<i64>(), *total);
                prop_assert!(holdings().all(|it| 0 <= it.reserved && it.reserved <= it.total));
            }
        }
        for account in rig.brokerage.loaded.accounts.values() {
            let mut audit = CashAudit::new(account);
            rig.brokerage.unsaved.lines.iter().filter(|it| it.account == account.id).for_each(|it| audit.line(it, it.movement().as_slice()));
            let pending = rig.brokerage.loaded.journals.values().filter(|it| it.from_id == account.id && it.status == JournalStatus::Pending);
            pending.for_each(|journal| audit.pending(&journal.asked.asset));
            prop_assert_eq!(audit.finish(account), [""; 0]);
        }
    }
}
