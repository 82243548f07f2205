//! Finds the damaged items among many that are read together, so that they fail alone.

use std::ops::Range;
use std::panic::AssertUnwindSafe;

use futures_util::FutureExt;

use crate::store::StoreError;

/// Reads `count` items, and gives each its value or the reason why it cannot be read.
///
/// `read` gives one value for each index of a range, or fails as a whole. A range that fails is read again in halves.
/// An outage is no item's fault, so it fails them all.
pub async fn isolate_damage<T, Reading>(
    count: usize,
    read: impl Fn(Range<usize>) -> Reading,
) -> Result<Vec<Result<T, String>>, StoreError>
where
    Reading: Future<Output = Result<Vec<T>, StoreError>>,
{
    let mut results = Vec::with_capacity(count);
    let mut ranges = Vec::from_iter((count > 0).then_some(0..count));
    while let Some(range) = ranges.pop() {
        // A damaged value can be one that the code takes to be impossible.
        let cause = match AssertUnwindSafe(read(range.clone())).catch_unwind().await {
            Ok(Ok(values)) => {
                results.extend(values.into_iter().map(Ok));
                continue;
            }
            Ok(Err(error)) if error.is_outage() => return Err(error),
            Ok(Err(error)) => error.to_string(),
            Err(_) => "reading it caused a panic, which the log describes".to_owned(),
        };
        if range.len() == 1 {
            results.push(Err(cause));
        } else {
            let middle = range.start.midpoint(range.end);
            ranges.extend([middle..range.end, range.start..middle]);
        }
    }
    Ok(results)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn an_error_or_a_panic_fails_only_its_item_and_an_outage_fails_all() {
        let read = async |range: Range<usize>| {
            assert!(!range.contains(&5));
            if range.contains(&1) { Err(StoreError::Missing) } else { Ok(range.collect()) }
        };
        let results = isolate_damage(7, read).await.unwrap();
        let values: Vec<_> = results.into_iter().map(Result::ok).collect();
        assert_eq!(values, [Some(0), None, Some(2), Some(3), Some(4), None, Some(6)]);

        let down = async |_| Err::<Vec<()>, _>(StoreError::Unreachable(String::new()));
        assert!(isolate_damage(7, down).await.is_err());
    }
}
