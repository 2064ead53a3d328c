//! Keeps other people's text from acting on a terminal or a log.

/// `text` with control characters and changes of writing direction spelled out as escapes.
pub fn printable(text: &str) -> String {
    let is_active = |c: char| {
        c.is_control()
            || matches!(c, '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if is_active(c) { shown.extend(c.escape_default()) } else { shown.push(c) }
    }
    shown
}

#[cfg(test)]
mod tests {
    #[test]
    fn escapes_and_line_breaks_are_spelled_out() {
        assert_eq!(super::printable("é \"a\"\x1b[2J\n\u{202e}"), r#"é "a"\u{1b}[2J\n\u{202e}"#);
    }
}
