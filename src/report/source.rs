//! Users' source text: read whatever its encoding, and made safe to print.

use super::outline::{self, Definition};
use rustc_hash::FxHashMap;
use std::borrow::Cow;
use std::cell::OnceCell;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::rc::Rc;

/// Reads each file once. One that is gone or unreadable has no lines.
#[derive(Default)]
pub(super) struct Sources(FxHashMap<String, Rc<Source>>);

impl Sources {
    /// As if these files had these contents.
    pub fn with(replaced: &[(PathBuf, Vec<u8>)]) -> Sources {
        let source =
            |(file, text): &(PathBuf, Vec<u8>)| (file.display().to_string(), Rc::new(Source::new(text.clone())));
        Sources(replaced.iter().map(source).collect())
    }

    pub fn get(&mut self, file: &str) -> Rc<Source> {
        Rc::clone(self.0.entry(file.to_owned()).or_insert_with(|| Rc::new(Source::new(read(file)))))
    }
}

/// `#line` can name anything, and reading a device or a pipe might never end.
pub(super) fn read(file: &str) -> Vec<u8> {
    if Path::new(file).is_file() { std::fs::read(file).unwrap_or_default() } else { Vec::new() }
}

pub struct Source {
    bytes: Vec<u8>,
    lines: Vec<Range<usize>>,
    definitions: OnceCell<Vec<Definition>>,
}

impl Source {
    /// Lines end as they do for the compiler: at LF, CRLF or a lone CR.
    pub fn new(bytes: Vec<u8>) -> Self {
        let mut lines = Vec::new();
        let mut start = 0;
        while start < bytes.len() {
            let length = bytes[start..].iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            let end = length.map_or(bytes.len(), |length| start + length);
            lines.push(start..end);
            start = end + if bytes[end..].starts_with(b"\r\n") { 2 } else { 1 };
        }
        Source { bytes, lines, definitions: OnceCell::new() }
    }

    pub fn definitions(&self) -> &[Definition] {
        self.definitions.get_or_init(|| outline::definitions(self))
    }

    pub fn line_count(&self) -> u32 {
        self.lines.len() as u32
    }

    /// Lines count from 1.
    pub fn line(&self, number: u32) -> Option<Cow<'_, str>> {
        self.bytes_of(number).map(decode)
    }

    /// The line, cut at a compiler's column, which counts bytes from 1.
    pub fn split(&self, number: u32, column: u32) -> Option<(String, String)> {
        let bytes = self.bytes_of(number)?;
        let at = (column.saturating_sub(1) as usize).min(bytes.len());
        Some(match std::str::from_utf8(bytes) {
            Ok(text) => {
                let at = (0..=at).rfind(|&at| text.is_char_boundary(at)).unwrap_or(0);
                (without_mark(&text[..at]).to_owned(), text[at..].to_owned())
            }
            Err(_) => (latin1(&bytes[..at]), latin1(&bytes[at..])),
        })
    }

    fn bytes_of(&self, number: u32) -> Option<&[u8]> {
        Some(&self.bytes[self.lines.get(number.checked_sub(1)? as usize)?.clone()])
    }
}

fn decode(bytes: &[u8]) -> Cow<'_, str> {
    std::str::from_utf8(bytes).map_or_else(|_| latin1(bytes).into(), |text| without_mark(text).into())
}

fn latin1(bytes: &[u8]) -> String {
    bytes.iter().copied().map(char::from).collect()
}

fn without_mark(text: &str) -> &str {
    text.trim_start_matches('\u{feff}')
}

pub(super) fn file_name(file: &str) -> &str {
    file.rsplit('/').next().unwrap_or(file)
}

/// Whether a terminal or a browser would act on the character: by moving, colouring or reordering text.
pub(super) fn is_control(c: char) -> bool {
    (c.is_control() && c != '\t')
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// The text on one line, with each control character replaced by a visible one.
pub fn printable(text: &str) -> Cow<'_, str> {
    const CONTROL_PICTURES: u32 = 0x2400;
    if !text.chars().any(is_control) {
        return text.into();
    }
    let visible = |c| match c {
        _ if !is_control(c) => c,
        '\0'..' ' => char::from_u32(CONTROL_PICTURES + u32::from(c)).unwrap_or(char::REPLACEMENT_CHARACTER),
        _ => char::REPLACEMENT_CHARACTER,
    };
    text.chars().map(visible).collect()
}

/// How much to underline: a site has no end, so take the name or the chain of fields that starts there.
pub(super) fn expression_length(text: &str) -> usize {
    let is_name = |c: char| c.is_ascii_alphanumeric() || c == '_';
    let mut rest = text.trim_start_matches(['*', '&', '+', '-']).trim_start_matches(is_name);
    while let Some(field) = rest.strip_prefix("->").or_else(|| rest.strip_prefix('.')) {
        rest = field.trim_start_matches(is_name);
    }
    text.len() - rest.len()
}
