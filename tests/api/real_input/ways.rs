//! The same card event gives the same entries by every way in, and is a repeat by any other.

use fastrand::Rng;
use serde_json::{Value, json};

use super::workbooks::{number, words, workbook};
use super::{CLEARING, batch, import_bytes};
use crate::harness::{Account, Server, setting, text};

#[derive(Clone, Copy, Debug)]
enum Way {
    Request,
    Simulation,
    BatchLine,
    JsonRow,
    Envelope,
    CsvRow,
    SheetRow,
}

const WAYS: [Way; 7] =
    [Way::Request, Way::Simulation, Way::BatchLine, Way::JsonRow, Way::Envelope, Way::CsvRow, Way::SheetRow];
/// Stands in every token for the account that is given the event.
const TWIN: &str = "TWIN";

/// Draws the events of some life cycles, in order. None of them is refused.
fn draw(random: &mut Rng, cycles: u64) -> Vec<Value> {
    let mut events = Vec::new();
    for cycle in 0..cycles {
        let types: &[&str] = match cycle % 6 {
            0 => &["authorization", "authorization.incremental", CLEARING],
            1 => &["authorization", "authorization.reversal"],
            2 => &["pindebit", "pindebit.reversal"],
            3 => &["authorization.atm.withdrawal", "authorization.clearing.atm.withdrawal"],
            4 => &[CLEARING, "refund"],
            _ => &["pindebit"],
        };
        let mut cents = random.u32(10_000..50_000);
        let day = random.u8(14..17);
        for (step, kind) in (0..).zip(types) {
            let amount: Value = format!("{}.{:02}", cents / 100, cents % 100).parse().unwrap();
            cents = random.u32(cents / 2..cents);
            let token = |step: u8| json!(format!("{TWIN}-{cycle}-{step}"));
            let mut event =
                json!({ "type": kind, "token": token(step), "card_token": TWIN, "amount": amount });
            let time = random.choice(["impact_time", "user_transaction_time", "created_time"]).unwrap();
            event[time] = json!(format!("2026-03-{}T{:02}:30:00-04:00", day + step, random.u8(..24)));
            if step > 0 {
                let links =
                    ["preceding_related_transaction_token", "original_transaction_token", "related_token"];
                event[random.choice(links).unwrap()] = token(step - 1);
            } else if types.len() == 1 {
                event["state"] = json!(random.choice(["DECLINED", "ERROR"]));
            }
            let euros = json!({ "original_currency_code": "978", "original_amount": 92, "conversion_rate": "1.086957" });
            for (name, value) in [
                ("card_acceptor", json!({ "name": "Zoë's \"Inn\", Reno", "mcc": "7011" })),
                ("memo", json!("Café <1> & 2")),
                ("network", json!("VISA")),
                ("currency_code", json!(random.choice(["USD", "840"]))),
                ("currency_conversion", if random.bool() { json!({ "network": euros }) } else { euros }),
                ("settlement_date", json!("2026-03-19T00:00:00Z")),
                (random.choice(["final", "is_final_clearing"]).unwrap(), json!(random.bool())),
            ] {
                if random.bool() {
                    event[name] = value;
                }
            }
            events.push(event);
        }
    }
    events
}

fn cell(value: &Value) -> String {
    if value.is_object() { value.to_string() } else { text(value) }
}

/// Sends the event, and tells whether it was a repeat, if that way says so.
fn send(server: &Server, way: Way, event: &Value) -> Option<bool> {
    let members = event.as_object().unwrap();
    let file = match way {
        Way::Request | Way::Simulation => {
            let prefix = if matches!(way, Way::Request) { "" } else { "/simulations" };
            let mut body = members.clone();
            let path = format!("/v3{prefix}/cardtransactions/{}", text(&body.remove("type").unwrap()));
            server.post(&path, body.into()).created();
            return None;
        }
        Way::BatchLine => {
            let reply = batch(server, event.to_string()).ok();
            assert_eq!(reply["rejected"], 0, "{event}: {reply}");
            return Some(reply["already_imported"] == 1);
        }
        Way::JsonRow => event.to_string().into_bytes(),
        Way::Envelope => format!("{:#}", json!({ "transactions": [event] })).into_bytes(),
        Way::CsvRow => {
            let mut table = csv::Writer::from_writer(Vec::new());
            table.write_record(members.keys()).unwrap();
            table.write_record(members.values().map(cell)).unwrap();
            table.into_inner().unwrap()
        }
        Way::SheetRow => {
            let typed =
                |value: &Value| if value.is_number() { number(&text(value)) } else { words(&cell(value)) };
            let rows = [members.keys().map(|it| words(it)).collect(), members.values().map(typed).collect()];
            workbook(&[("Events", &rows)], false)
        }
    };
    let (code, output) = import_bytes(server, file, &[]);
    assert!(code == 0 && !output.contains("ignored"), "{way:?} {event}: {output}");
    Some(output.contains("Already imported: 1."))
}

/// The account's entries and balances, without the tokens that tell it from its twins.
fn journal(account: &Account) -> Vec<String> {
    let entries = account.entries("expand=detailObject");
    let described = entries.into_iter().map(|mut entry| {
        // An import from the command line has no API key.
        entry.as_object_mut().unwrap().shift_remove("created_by");
        let is_sent = text(&entry["token"]).starts_with(&account.token);
        let facts = ["type", "amount", "memo", "impact_time", "related_token"].map(|name| &entry[name]);
        let described = if is_sent { entry.to_string() } else { json!(facts).to_string() };
        described.replace(&account.token, TWIN)
    });
    described.chain([account.balances()]).collect()
}

#[test]
fn the_same_event_by_any_two_ways_gives_the_same_entries_and_is_a_repeat() {
    let mut random = Rng::with_seed(setting("SEED", 1));
    let server = Server::new();
    let fee =
        json!([{ "type": "FOREIGN_TRANSACTION_FEE", "schedule": [{ "method": "PERCENTAGE", "value": 3 }] }]);
    let twins = WAYS.map(|way| {
        let token = format!("by-{way:?}");
        let terms = json!({ "token": token, "credit_limit": 1_000_000, "config": { "fees": fee } });
        let account = Account::open_with(&server, terms);
        account.post("/cards", json!({ "token": token, "user_token": "holder" })).created();
        (way, account)
    });
    server.advance("2026-03-20");
    let events = draw(&mut random, 2 * setting("ROUNDS", 3));
    for (turn, event) in events.iter().enumerate() {
        for (at, (way, account)) in twins.iter().enumerate() {
            let event = event.to_string().replace(TWIN, &account.token).parse().unwrap();
            assert_ne!(send(&server, *way, &event), Some(true), "{way:?} {event}");
            let before = journal(account);
            // In as many events as there are ways, each way is followed by every one.
            let again = WAYS[(at + turn) % WAYS.len()];
            assert_ne!(send(&server, again, &event), Some(false), "{way:?} and {again:?}: {event}");
            assert_eq!(journal(account), before, "{way:?} and {again:?}");
        }
    }
    let by_request = journal(&twins[0].1);
    assert!(by_request.len() >= events.len(), "{by_request:?}");
    for (way, account) in &twins[1..] {
        assert_eq!(journal(account), by_request, "{way:?}");
    }
    server.database.assert_verifies();
}
