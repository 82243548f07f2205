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
    pub bytes: u64,
}

pub fn survey(file: &mut (impl Read + Seek), from_flag: Option<&'static Encoding>) -> Result<Survey> {
    let mut reader = BufReader::new(&mut *file);
    let marked = match reader.fill_buf()? {
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            bail!("this is a workbook or an archive; save the sheet as CSV")
        }
        [0x1f, 0x8b, ..] => bail!("this is compressed; unpack it first"),
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => bail!("this is UTF-32; save it as UTF-8"),
        [_, 0, _, 0, ..] => Some(UTF_16LE),
        [0, _, 0, _, ..] => Some(UTF_16BE),
        start => Encoding::for_bom(start).map(|(encoding, _)| encoding),
    };
    // These are the first line that is UTF-8 beyond ASCII, and the first that is not UTF-8.
    let mut unicode = None;
    let mut legacy = None;
    let mut hash = Sha256::new();
    let mut bytes = 0;
    let mut line = Vec::new();
    for number in 1_u64.. {
        line.clear();
        if (&mut reader).take(ROW_BYTES_MAX as u64).read_until(b'\n', &mut line)? == 0 {
            break;
        }
        hash.update(&line);
        bytes += line.len() as u64;
        // A line that was cut at the bound may be cut inside a character.
        if !line.is_ascii() && line.len() < ROW_BYTES_MAX {
            if str::from_utf8(&line).is_ok() { &mut unicode } else { &mut legacy }.get_or_insert(number);
        }
    }
    file.rewind()?;
    let encoding = match (marked.or(from_flag), unicode, legacy) {
        (Some(encoding), ..) => encoding,
        (None, Some(unicode), Some(legacy)) => {
            bail!("line {unicode} is UTF-8 but line {legacy} is not; save the file again, or pass --encoding")
        }
        (None, _, Some(_)) => WINDOWS_1252,
        (None, _, None) => UTF_8,
    };
    Ok(Survey { encoding, digest: hash.finalize().into(), bytes })
}

/// Reads the bytes as UTF-8 without a byte-order mark. What cannot be decoded becomes U+FFFD, for which its
/// row is rejected.
pub fn decoded(bytes: impl Read, encoding: &'static Encoding) -> impl Read {
    DecodeReaderBytesBuilder::new().encoding(Some(encoding)).strip_bom(true).build(bytes)
}
