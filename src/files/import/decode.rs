//! Decodes a file into text. The whole file is looked at first, so that its encoding is never guessed from a
//! sample.

use std::io::{BufRead, BufReader, Read, Seek};

use anyhow::{Result, bail};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use sha2::{Digest, Sha256};

use crate::limits::ROW_BYTES_MAX;

pub struct Survey {
    pub encoding: &'static Encoding,
    /// A hash of the file, from which a row without a token gets one that is the same on every run.
    pub digest: [u8; 32],
    /// Whether the file is seen to end with a line break, and with its quotes in pairs.
    pub ends_cleanly: bool,
}

pub fn survey(file: &mut (impl Read + Seek), from_flag: Option<&'static Encoding>) -> Result<Survey> {
    let mut reader = BufReader::new(&mut *file);
    let marked = match reader.fill_buf()? {
        [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            bail!("this is an .xls workbook, or one with a password; save it as .xlsx without one, or as CSV")
        }
        [0x1f, 0x8b, ..] => bail!("this is compressed; unpack it first"),
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => bail!("this is UTF-32; save it as UTF-8"),
        [_, 0, _, 0, ..] => Some(UTF_16LE),
        [0, _, 0, _, ..] => Some(UTF_16BE),
        start => Encoding::for_bom(start).map(|(encoding, _)| encoding),
    };
    let named = marked.or(from_flag);
    // These are the first line that is UTF-8 beyond ASCII, the first that is not UTF-8, and the first that is
    // not Windows-1252 either.
    let mut unicode = None;
    let mut legacy = None;
    let mut foreign = None;
    let mut hash = Sha256::new();
    let mut quotes = 0;
    let mut ends_with_line_break = false;
    let mut line = Vec::new();
    for number in 1_u64.. {
        line.clear();
        if (&mut reader).take(ROW_BYTES_MAX as u64).read_until(b'\n', &mut line)? == 0 {
            break;
        }
        hash.update(&line);
        quotes += line.iter().filter(|byte| **byte == b'"').count();
        ends_with_line_break = line.ends_with(b"\n");
        // A line that was cut at the bound may be cut inside a character.
        if named.is_some() || line.is_ascii() || line.len() >= ROW_BYTES_MAX {
            continue;
        }
        if is_utf8(&line, unicode.is_some()) {
            unicode.get_or_insert(number);
        } else {
            legacy.get_or_insert(number);
            if foreign.is_none() && !is_western(&WINDOWS_1252.decode_without_bom_handling(&line).0) {
                foreign = Some(number);
            }
        }
    }
    file.rewind()?;
    let encoding = match (named, unicode, legacy, foreign) {
        (Some(encoding), ..) => encoding,
        (None, Some(unicode), Some(legacy), _) => {
            bail!("line {unicode} is UTF-8 but line {legacy} is not; save the file again, or pass --encoding")
        }
        (None, .., Some(foreign)) => bail!(
            "line {foreign} cannot be decoded, since it is not Unicode and does not read as Windows-1252; \
             save the file as UTF-8, or pass --encoding"
        ),
        (None, _, Some(_), None) => WINDOWS_1252,
        (None, _, None, None) => UTF_8,
    };
    let ends_cleanly = ends_with_line_break && quotes % 2 == 0 && encoding.is_ascii_compatible();
    Ok(Survey { encoding, digest: hash.finalize().into(), ends_cleanly })
}

/// A file that was cut inside a character is still UTF-8. One last byte alone may instead be a letter of
/// Windows-1252, as in "Café", unless it is one of the two with which UTF-8 begins those letters.
fn is_utf8(line: &[u8], follows_utf8: bool) -> bool {
    let Err(error) = str::from_utf8(line) else { return true };
    let (whole, rest) = line.split_at(error.valid_up_to());
    error.error_len().is_none() && (follows_utf8 || !whole.is_ascii() || !matches!(rest, [0xc4..=0xff]))
}

/// Whether text that was read as Windows-1252 looks like a language that is written in it. Any bytes can be
/// read so, but other code pages then give long runs of accented letters, and symbols inside words.
fn is_western(text: &str) -> bool {
    const UNUSED: &str = "ƒ†‡ˆ‰‚˜¤¦¨¬¯¸";
    const BESIDE_LETTERS: &str = "\u{a0}\u{ad}’‘´–—·•…®™©°×€";
    const BEFORE_WORDS: &str = "“„«‹¿¡";
    let is_accented = |it: char| !it.is_ascii() && it.is_alphabetic();
    let is_symbol = |it: char| !it.is_ascii() && !it.is_alphabetic() && !BESIDE_LETTERS.contains(it);
    let characters = Vec::from_iter(" ".chars().chain(text.chars()).chain(" ".chars()));
    !characters.windows(3).any(|window| {
        let &[before, it, after] = window else { return false };
        let opens_a_word = BEFORE_WORDS.contains(it) && !before.is_alphabetic();
        is_garbled(it)
            || UNUSED.contains(it)
            || window.iter().all(|it| is_accented(*it))
            || window.iter().all(|it| is_symbol(*it))
            || (before.is_lowercase() && is_accented(it) && it.is_uppercase())
            || (is_symbol(it) && after.is_alphabetic() && !opens_a_word)
    })
}

/// Whether the character is what a failed decoding leaves behind, here or in a program that had the text
/// earlier: a replacement mark, an escape, or a control code in the place of a letter.
pub fn is_garbled(character: char) -> bool {
    matches!(character, char::REPLACEMENT_CHARACTER | '\u{1a}' | '\u{1b}' | '\u{80}'..='\u{9f}')
}

/// Reads the bytes as UTF-8 without a byte-order mark. What cannot be decoded becomes U+FFFD, for which its
/// row is rejected.
pub fn decoded(bytes: impl Read, encoding: &'static Encoding) -> impl Read {
    DecodeReaderBytesBuilder::new().encoding(Some(encoding)).strip_bom(true).build(bytes)
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use encoding_rs::{
        BIG5, EUC_KR, GBK, KOI8_R, MACINTOSH, SHIFT_JIS, WINDOWS_1250, WINDOWS_1251, WINDOWS_1253,
    };

    use super::*;

    fn encoding_of(bytes: &[u8]) -> Option<&'static Encoding> {
        survey(&mut Cursor::new(bytes), None).ok().map(|it| it.encoding)
    }

    #[test]
    fn western_text_is_read_as_windows_1252() {
        for text in [
            "Café",
            "Hôtel du Lac – Zoë’s",
            "Pão de Açúcar, CONCEIÇÃO",
            "Größe, Hyvää päivää",
            "¡Olé! ¿Qué?",
            "«\u{a0}Crème brûlée\u{a0}» “Été”",
            "£5, 12 €, 20°C, 5 m², Nº 1, ½ off, Acme™",
            "L'Œuf •••• 1234",
        ] {
            assert_eq!(encoding_of(&WINDOWS_1252.encode(text).0), Some(WINDOWS_1252), "{text}");
        }
    }

    #[test]
    fn other_code_pages_are_not_taken_for_it() {
        for (encoding, text) in [
            (SHIFT_JIS, "カフェ"),
            (SHIFT_JIS, "東京"),
            (SHIFT_JIS, "寿司"),
            (WINDOWS_1251, "Кафе"),
            (KOI8_R, "Москва"),
            (WINDOWS_1253, "Αθήνα"),
            (WINDOWS_1250, "Łódź"),
            (WINDOWS_1250, "Żabka"),
            (GBK, "北京饭店"),
            (BIG5, "台北咖啡"),
            (EUC_KR, "서울식당"),
            (MACINTOSH, "Café"),
        ] {
            assert_eq!(encoding_of(&encoding.encode(&format!("5,{text}\n")).0), None, "{text}");
        }
    }

    #[test]
    fn a_file_that_is_cut_inside_a_character_is_still_utf8() {
        for text in ["Café", "Zoë\n東", "5 €"] {
            assert_eq!(encoding_of(&text.as_bytes()[..text.len() - 1]), Some(UTF_8), "{text}");
        }
    }
}
