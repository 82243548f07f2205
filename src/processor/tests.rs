use serde_json::{Value, json};

use super::*;
use crate::credit::commands::card_event::{CardEvent, Channel, Decision};
use crate::credit::commands::command::Command;
use crate::values::clock;
use crate::values::refusal::Refusal;

fn clearing(extra: &Value) -> Object {
    let mut object = json!({ "type": "authorization.clearing", "card_token": "card", "amount": 10 });
    object.as_object_mut().unwrap().extend(extra.as_object().unwrap().clone());
    object.as_object().unwrap().clone()
}

fn event(extra: Value) -> Result<CardEvent, Refusal> {
    read(&clearing(&extra), Channel::Direct).map(|reading| reading.event)
}

#[test]
fn a_plain_event_is_hashed_as_the_first_release_hashed_it() {
    let reading = read(&clearing(&json!({ "token": "t", "network": "VISA" })), Channel::Direct).unwrap();
    let event = r#"{"entry_type":"authorization.clearing","at_atm":false,"card_token":"card","amount":10.00,"partial":false,"forced":false,"detail":{"network":"VISA"}}"#;
    let expected = format!(r#"{{"account":null,"token":"t","action":{{"CardEvent":{event}}}}}"#);
    assert_eq!(serde_json::to_string(&Command::from(reading)).unwrap(), expected);
}

#[test]
fn what_would_be_a_guess_is_refused_by_its_field() {
    for (extra, field) in [
        (json!({ "currency_code": "JPY" }), "currency_code"),
        (json!({ "currency": 392 }), "currency"),
        (json!({ "state": "REVERSED" }), "state"),
        (json!({ "response": { "code": "1016" } }), "state"),
        (json!({ "amount": 1.005 }), "amount"),
        (json!({ "cash_back_amount": 11 }), "cash_back_amount"),
        (json!({ "created_time": "yesterday" }), "created_time"),
        (json!({ "settlement_date": "3/4/26" }), "settlement_date"),
        (json!({ "final": true, "is_final_clearing": false }), "final"),
        (json!({ "card_acceptor": { "name": [] } }), "card_acceptor.name"),
        (
            json!({ "currency_conversion": { "network": { "conversion_rate": 1.1 } } }),
            "currency_conversion.network.original_currency_code",
        ),
    ] {
        assert_eq!(event(extra).unwrap_err().field, field);
    }
}

#[test]
fn only_the_last_of_several_clearings_is_final() {
    let of = |number, count| json!({ "multi_clearing_sequence_number": number, "multi_clearing_sequence_count": count });
    assert!(event(of("01", "03")).unwrap().partial);
    assert!(!event(of("03", "03")).unwrap().partial);
    assert!(!event(of("01", "")).unwrap().partial);
    assert!(event(json!({ "is_final_clearing": false })).unwrap().partial);
}

#[test]
fn marqetas_times_are_read_in_each_form_that_it_sends() {
    for text in ["2026-03-05T15:00:00Z", "2026-03-05T10:00:00.000-0500", "2026-03-05 15:00:00"] {
        let event = event(json!({ "created_time": text, "settlement_date": text })).unwrap();
        assert_eq!(event.occurred_at.unwrap().to_string(), "2026-03-05T15:00:00.000Z");
        assert_eq!(event.detail.settlement_date.unwrap().to_string(), "2026-03-05");
    }
}

#[test]
fn what_a_processor_has_approved_is_not_decided_again() {
    let pending = |extra| event(extra).unwrap().decision;
    assert_eq!(pending(json!({ "state": "PENDING" })), None);
    assert_eq!(
        pending(json!({ "state": "PENDING", "response": { "code": "0000" } })),
        Some(Decision::Approved)
    );
    assert_eq!(pending(json!({ "standin_approved_by": "NETWORK" })), Some(Decision::Approved));
}

#[test]
fn an_event_with_only_a_settlement_date_counts_from_that_day() {
    let event = event(json!({ "settlement_date": "2026-03-05T00:00:00Z" })).unwrap();
    assert_eq!(event.occurred_at.unwrap().to_string(), "2026-03-05T12:00:00.000Z");
}

#[test]
fn a_time_may_be_a_day_or_a_count_since_1970() {
    for time in [json!("2026-03-05"), json!(1_772_712_000), json!(1_772_712_000_000_i64)] {
        let event = event(json!({ "user_transaction_time": time })).unwrap();
        assert_eq!(event.occurred_at.unwrap().to_string(), "2026-03-05T12:00:00.000Z");
    }
}

#[test]
fn a_processors_event_is_not_kept_back_for_its_merchants_name() {
    let sent = clearing(&json!({ "card_acceptor": { "name": format!("\0{}", "x".repeat(300)) } }));
    assert!(read(&sent, Channel::Direct).is_err());
    let merchant = read(&sent, Channel::Webhook).unwrap().event.detail.merchant.unwrap();
    assert_eq!(merchant.name.unwrap().as_str(), "x".repeat(255));
}

#[test]
fn an_exception_keeps_no_card_number() {
    let number = "4111111111111111";
    let hidden = json!({
        "pan": number, "card": { "pan": number }, "card_acceptor": { "name": "Inn", "poi": { "pan": number } },
        "network": [number], "memo": { "pan": number }, "gpa_order": { "jit_funding": { "amount": 12, "memo": number } },
    });
    let kept = Exception::new(&clearing(&hidden), &Refusal::invalid("type", "is wrong"), clock::system_now());
    let stored = serde_json::to_string(&kept).unwrap();
    assert!(
        !stored.contains(number) && stored.contains("Inn") && stored.contains(r#"{"amount":12}"#),
        "{stored}"
    );
}

#[test]
fn a_field_that_comes_twice_is_refused() {
    let error = serde_json::from_str::<Message>(r#"{"amount": 1, "amount": 2}"#).err().unwrap();
    assert!(error.to_string().starts_with("has the field amount twice"), "{error}");
}
