//! Files: importing them, exporting them, and the statement as a PDF.

pub mod export;
pub mod import;
mod ofx;
pub mod pdf;

use std::borrow::Cow;

use crate::settings::Issuer;

fn starts_like_a_formula(cell: &str) -> bool {
    cell.trim_start_matches(['\'', ' ']).starts_with(['=', '+', '-', '@', '\t', '\r'])
}

/// Puts an apostrophe before text that a spreadsheet would otherwise run as a formula.
fn guarded(cell: &str) -> Cow<'_, str> {
    if starts_like_a_formula(cell) { format!("'{cell}").into() } else { cell.into() }
}

/// The reverse of [`guarded`], so that a rejects file or an export reads back as it was.
fn unguarded(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|rest| starts_like_a_formula(rest)).unwrap_or(cell)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_guard_is_added_only_to_formulas_and_comes_off_again() {
        for (cell, written) in
            [("=1+1", "'=1+1"), ("@SUM(A1)", "'@SUM(A1)"), ("'=x", "''=x"), ("'tis", "'tis"), ("a=b", "a=b")]
        {
            assert_eq!((&*guarded(cell), unguarded(written)), (written, cell));
        }
    }
}
