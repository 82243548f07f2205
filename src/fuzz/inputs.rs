//! Inputs for the fuzz targets: valid samples, changed by a few edits.
//!
//! Random bytes almost never get past the first check of a parser, so a target also reads its bytes as a
//! list of edits to one of its samples. A fuzzer that changes the bytes thus changes the edits.

use std::panic::{RefUnwindSafe, catch_unwind};

/// Text that tends to matter to a parser, separated by `|`.
const PIECES: &str = "0|9|00|99999999999|9223372036854775807|79228162514264337593543950335|-|+|.|,|e|E-128|e127|$|(|)| |\t|\r|\n|\0|\"|\
    ;|/|:|T|Z|+23:59|-23:59|:60|PM|0000|9999|+262142|é|\u{a0}|\u{2212}|\u{feff}|😀|=|&|%|%00|{|}|[|'|@|amount|type|/fixtures/";
const EDIT_BYTES: usize = 5;
const EDITS_MAX: usize = 8;
const INPUTS_PER_ROUND: u64 = 2000;

/// Checks the property on the fuzzer's bytes, both as they are and as edits to a sample.
pub fn check_bytes(samples: &[&str], bytes: &[u8], property: &(impl Fn(&[u8]) + RefUnwindSafe)) {
    check(bytes, property);
    check(&edited_sample(samples, bytes), property);
}

/// Checks the property on a fixed number of inputs, which are the same on every run with the same seed.
pub fn check_seeded(samples: &[&str], property: &(impl Fn(&[u8]) + RefUnwindSafe)) {
    let mut random = fastrand::Rng::with_seed(setting("SEED", 1));
    for _ in 0..INPUTS_PER_ROUND * setting("ROUNDS", 3) {
        let mut bytes = vec![0; 1 + EDIT_BYTES * random.usize(..5)];
        random.fill(&mut bytes);
        check(&edited_sample(samples, &bytes), property);
    }
}

fn check(input: &[u8], property: &(impl Fn(&[u8]) + RefUnwindSafe)) {
    assert!(catch_unwind(|| property(input)).is_ok(), "on the input \"{}\"", input.escape_ascii());
}

fn setting(name: &str, usual: u64) -> u64 {
    std::env::var(format!("REVOLVE_TEST_{name}")).map_or(usual, |number| number.parse().unwrap())
}

/// The first byte picks a sample, and each group of bytes after it replaces a few of the sample's.
fn edited_sample(samples: &[&str], bytes: &[u8]) -> Vec<u8> {
    let Some((&first, edits)) = bytes.split_first() else { return Vec::new() };
    let pieces = Vec::from_iter(PIECES.split('|'));
    let mut input = pick(samples, first);
    for &[high, low, length, kind, value] in edits.as_chunks::<EDIT_BYTES>().0.iter().take(EDITS_MAX) {
        let start = usize::from(u16::from_be_bytes([high, low])) % (input.len() + 1);
        let end = input.len().min(start + usize::from(length % 5));
        let replacement = match kind % 6 {
            0 => vec![value],
            1 => input[start..end].repeat(usize::from(value % 20)),
            2 => pick(samples, value),
            3 => vec![b'0' + value % 10; end - start],
            _ => pick(&pieces, value),
        };
        input.splice(start..end, replacement);
    }
    input
}

fn pick(texts: &[&str], choice: u8) -> Vec<u8> {
    texts[usize::from(choice) % texts.len()].into()
}
