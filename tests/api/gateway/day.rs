//! A day of card life cycles, played twice: in order, and with messages repeated, reordered and timed out.

use fastrand::Rng;
use serde_json::{Value, json};

use super::{EXCEPTIONS, JIT, after, declined, notify, transaction};
use crate::harness::{Account, Server, cents, setting, with};

const LIVES: usize = 40;

/// One transaction of the day.
struct Event {
    name: &'static str,
    cents: i64,
    /// The index of the event that it follows.
    preceding: Option<usize>,
    is_final: bool,
    /// The processor gave up waiting for the answer, and declined.
    has_timed_out: bool,
}

/// The day's events, and the balance and hold that they must leave, worked out apart from the product.
#[derive(Default)]
struct Day {
    events: Vec<Event>,
    balance: i64,
    hold: i64,
}

impl Day {
    fn add(&mut self, name: &'static str, cents: i64, preceding: Option<usize>) -> usize {
        self.events.push(Event { name, cents, preceding, is_final: true, has_timed_out: false });
        self.events.len() - 1
    }

    fn add_timed_out(&mut self, name: &'static str, cents: i64, preceding: Option<usize>) {
        let index = self.add(name, cents, preceding);
        self.events[index].has_timed_out = true;
    }

    fn add_single_message(&mut self, rng: &mut Rng) {
        let amount = rng.i64(100..30_000);
        let (name, reversal, sign) = [
            ("pindebit", "pindebit.reversal", 1),
            ("pindebit.refund", "pindebit.refund.reversal", -1),
            ("original.credit.auth_plus_capture", "original.credit.auth_plus_capture.reversal", -1),
        ][rng.usize(..3)];
        if rng.u8(..4) == 0 {
            return self.add_timed_out(name, amount, None);
        }
        let first = self.add(name, amount, None);
        let reversed = [0, amount, amount / 2][rng.usize(..3)];
        if reversed > 0 {
            self.add(reversal, reversed, Some(first));
        }
        self.balance += sign * (amount - reversed);
    }

    fn add_authorization(&mut self, rng: &mut Rng) {
        let mut open = rng.i64(100..30_000);
        if rng.u8(..6) == 0 {
            return self.add_timed_out("authorization", open, None);
        }
        let mut chain = vec![self.add("authorization", open, None)];
        for _ in 0..rng.u8(..6) {
            let preceding = Some(if rng.bool() { chain[0] } else { chain[chain.len() - 1] });
            let part = rng.i64(1..=open);
            let (name, amount, left) = match rng.u8(..8) {
                0 | 1 => ("authorization.incremental", part, open + part),
                2 => ("authorization.advice", part, part),
                3 => ("authorization.reversal", part, open - part),
                4 => ("authorization.reversal", open, 0),
                5 => ("authorization.clearing", part, open - part),
                6 => ("authorization.clearing", part + 200, 0),
                _ => {
                    self.add_timed_out("authorization.incremental", part, preceding);
                    continue;
                }
            };
            let index = self.add(name, amount, preceding);
            chain.push(index);
            open = left;
            if name == "authorization.clearing" {
                self.events[index].is_final = open == 0;
                let refunded = [0, 0, amount][rng.usize(..3)];
                if refunded > 0 {
                    self.add("refund", refunded, Some(index));
                }
                self.balance += amount - refunded;
            }
            if open == 0 {
                break;
            }
        }
        self.hold += open;
    }

    fn draw(rng: &mut Rng) -> Self {
        let mut day = Self::default();
        for _ in 0..LIVES {
            if rng.u8(..4) == 0 { day.add_single_message(rng) } else { day.add_authorization(rng) }
        }
        day
    }

    /// Each event's JIT request, if it has one, and its webhook.
    fn messages(&self, account: &Account, prefix: &str) -> Vec<Message> {
        let mut messages = Vec::new();
        for (index, event) in self.events.iter().enumerate() {
            let amount = format!("{}.{:02}", event.cents / 100, event.cents % 100);
            let time = format!("2026-03-01T12:{:02}:{:02}Z", index / 60, index % 60);
            let sent = transaction(&account.card, &format!("{prefix}{index}"), event.name, &amount);
            let mut sent = with(sent, json!({ "created_time": time, "is_final_clearing": event.is_final }));
            if let Some(preceding) = event.preceding {
                sent = after(&format!("{prefix}{preceding}"), sent);
            }
            if event.preceding.is_none() || event.name == "authorization.incremental" {
                messages.push(Message::Request(sent.clone()));
            }
            messages.push(Message::Report(if event.has_timed_out { declined(&sent) } else { sent }));
        }
        messages
    }
}

#[derive(Clone)]
enum Message {
    Request(Value),
    Report(Value),
}

/// Sends the messages, with up to `most` reports that stand together in one webhook. Gives the balance and hold.
fn play(account: &Account, messages: &[Message], most: usize) -> (i64, i64) {
    let is_run =
        |one: &Message, next: &Message| matches!((one, next), (Message::Report(_), Message::Report(_)));
    for group in messages.chunk_by(is_run).flat_map(|run| run.chunks(most)) {
        let bodies =
            Vec::from_iter(group.iter().map(|(Message::Request(body) | Message::Report(body))| body));
        match group[0] {
            Message::Request(_) => {
                assert!([200, 402].contains(&account.server.post(JIT, bodies[0].clone()).status))
            }
            Message::Report(_) => drop(notify(account.server, &bodies)),
        }
    }
    // Under a limit that nothing has reached, the available credit shows the whole hold.
    let shown = account.update(json!({ "credit_limit": { "value": 1_000_000 } })).ok();
    let balance = cents(&shown["current_balance"]);
    (balance, 100_000_000 - balance - cents(&shown["available_credit"]))
}

#[test]
fn a_disorderly_day_ends_with_the_balances_and_holds_of_the_orderly_one() {
    let server = Server::new();
    for seed in 0..setting("GATEWAY_DAYS", 3) {
        let rng = &mut Rng::with_seed(seed);
        let day = Day::draw(rng);
        let orderly = Account::open_with(&server, json!({ "credit_limit": 100_000 }));
        assert_eq!(
            play(&orderly, &day.messages(&orderly, &format!("a{seed}-")), 1),
            (day.balance, day.hold),
            "seed {seed}"
        );

        // This account's limit is soon reached, so the processor stands in for many that Revolve declines.
        let account = Account::open(&server);
        let mut messages = Vec::new();
        for message in day.messages(&account, &format!("b{seed}-")) {
            let is_lost = matches!(message, Message::Request(_)) && rng.u8(..5) == 0;
            messages.extend(std::iter::repeat_n(message, if is_lost { 0 } else { rng.usize(1..=2) }));
        }
        rng.shuffle(&mut messages);
        assert_eq!(play(&account, &messages, 10), (day.balance, day.hold), "seed {seed}");
        assert_eq!(server.get(EXCEPTIONS).items(), [Value::Null; 0], "seed {seed}");
    }
    server.database.assert_verifies();
}
