//! The one reader of card events.
//!
//! A request, a batch line, a row of a file, a JIT request and a processor's webhook all become a JSON object, and
//! [`read`] makes the command of it. It takes the bodies of Marqeta's simulation API, and its `transaction_model`
//! as that is really sent.

mod envelope;
mod exception;
mod fields;
mod message;
mod reader;
#[cfg(test)]
mod tests;
mod values;

pub use self::envelope::{may_wrap, wrapper_among};
pub use self::exception::{Exception, ExceptionStatus};
pub use self::fields::{FIELDS, Shape, is_passed_over, unread};
pub use self::message::{Message, Object, moves_no_money};
pub use self::reader::{Reading, declined_for, read, read_as};
