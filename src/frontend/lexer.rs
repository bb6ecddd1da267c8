//! Splits raw C text into words, literals and single characters. It expands nothing.

#[derive(Clone, Copy)]
pub struct Lexeme<'a> {
    pub text: &'a [u8],
    pub offset: usize,
    /// It is the first on its line, where a line goes on after a backslash.
    pub starts_line: bool,
}

impl Lexeme<'_> {
    pub fn end(&self) -> usize {
        self.offset + self.text.len()
    }

    pub fn is_identifier(&self) -> bool {
        is_word_byte(self.text[0]) && !self.text[0].is_ascii_digit()
    }
}

#[derive(Clone)]
pub struct Lexer<'a> {
    text: &'a [u8],
    offset: usize,
}

fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'$' || !byte.is_ascii()
}

/// The length of a literal or a `//` comment: up to an unescaped `close`, or to the end of the line.
fn length_until(text: &[u8], close: u8) -> usize {
    let mut index = 1;
    while let Some(&byte) = text.get(index) {
        match byte {
            b'\n' => return index,
            b'\\' if text[index..].starts_with(b"\\\r\n") => index += 3,
            b'\\' => index += 2,
            _ if byte == close => return index + 1,
            _ => index += 1,
        }
    }
    text.len()
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a [u8], offset: usize) -> Self {
        Lexer { text, offset }
    }
}

impl<'a> Iterator for Lexer<'a> {
    type Item = Lexeme<'a>;

    fn next(&mut self) -> Option<Lexeme<'a>> {
        let mut starts_line = self.offset == 0;
        loop {
            let (offset, rest) = (self.offset, self.text.get(self.offset..)?);
            let (length, is_blank) = match rest {
                [] => return None,
                [b'\n', ..] => {
                    starts_line = true;
                    (1, true)
                }
                [b' ' | b'\t' | b'\r' | 0x0b | 0x0c, ..] => (1, true),
                [b'\\', b'\n', ..] => (2, true),
                [b'\\', b'\r', b'\n', ..] | [0xef, 0xbb, 0xbf, ..] => (3, true),
                [b'/', b'/', ..] => (length_until(rest, b'\n'), true),
                [b'/', b'*', inside @ ..] => {
                    (inside.windows(2).position(|pair| pair == b"*/").map_or(rest.len(), |end| end + 4), true)
                }
                [quote @ (b'"' | b'\''), ..] => (length_until(rest, *quote), false),
                _ => (rest.iter().take_while(|&&byte| is_word_byte(byte)).count().max(1), false),
            };
            self.offset += length;
            if !is_blank {
                return Some(Lexeme { text: &rest[..length], offset, starts_line });
            }
        }
    }
}
