//! Reading files as people save them, and writing them so that a crash leaves old or new.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Write};
use std::path::Path;

use crate::{Error, ErrorKind};

/// The largest text file that is read.
const TEXT_BYTES: usize = 1 << 20;

/// An I/O error with its path.
pub(crate) fn failure(action: &str, path: &Path, error: &io::Error) -> Error {
    let kind = if error.kind() == io::ErrorKind::NotFound {
        ErrorKind::NotFound
    } else {
        ErrorKind::Internal
    };
    Error::new(kind, format_args!("cannot {action} {}: {error}", path.display()))
}

/// Reads a file of at most `limit` bytes.
pub(crate) fn read(path: &Path, limit: usize) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    let read =
        File::open(path).and_then(|file| file.take(limit as u64 + 1).read_to_end(&mut bytes));
    if read.map_err(|error| failure("read", path, &error))? > limit {
        return Err(Error::invalid(format_args!(
            "{} is larger than {} MiB",
            path.display(),
            limit >> 20
        )));
    }
    Ok(bytes)
}

/// Reads a text file in UTF-8 or UTF-16, with or without a byte-order mark, and with any line ends.
pub(crate) fn read_text(path: &Path) -> Result<String, Error> {
    decode(&read(path, TEXT_BYTES)?).map_err(|line| {
        let path = path.display();
        Error::invalid(format_args!(
            "{path}:{line}: the text is neither UTF-8 nor UTF-16; save it as UTF-8"
        ))
    })
}

/// Fails with the number of the first line that cannot be decoded.
fn decode(bytes: &[u8]) -> Result<String, usize> {
    let line_after = |text: &[u8]| 1 + text.iter().filter(|byte| **byte == b'\n').count();
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (pairs, rest) = bytes.as_chunks();
        let units: Vec<_> = pairs.iter().copied().map(unit).collect();
        String::from_utf16(&units).ok().filter(|_| rest.is_empty()).ok_or(1)
    };
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] => Err(1),
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, ..] => utf16(u16::from_be_bytes),
        _ => str::from_utf8(bytes)
            .map(Into::into)
            .map_err(|error| line_after(&bytes[..error.valid_up_to()])),
    }?;
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

/// Replaces a file durably. Only its owner can read it.
pub(crate) fn write(path: &Path, contents: &[u8]) -> Result<(), Error> {
    let draft = path.with_added_extension("new");
    let mut options = OpenOptions::new();
    options.write(true).create_new(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let write = || {
        // A draft left by a crash might have other permissions.
        fs::remove_file(&draft).ok();
        let mut file = options.open(&draft)?;
        file.write_all(contents)?;
        file.sync_all()?;
        fs::rename(&draft, path)?;
        sync_parent(path)
    };
    write().map_err(|error| failure("write", path, &error))
}

/// Creates a folder, and those above it, durably. Only its owner can enter it.
pub(crate) fn create_folder(path: &Path) -> Result<(), Error> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    let created = builder.recursive(true).create(path).and_then(|()| sync_parent(path));
    created.map_err(|error| failure("create", path, &error))
}

fn sync_parent(path: &Path) -> io::Result<()> {
    match std::path::absolute(path)?.parent() {
        Some(parent) if cfg!(unix) => File::open(parent)?.sync_all(),
        _ => Ok(()),
    }
}

/// 32 bytes from the operating system's random source.
pub(crate) fn random() -> Result<[u8; 32], Error> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes)
        .map_err(|error| Error::internal(format_args!("no random source: {error}")))?;
    Ok(bytes)
}

/// Writes a fresh secret to a file, in hexadecimal.
pub(crate) fn create_secret(path: &Path) -> Result<(), Error> {
    write(path, format!("{}\n", hex::encode(random()?)).as_bytes())
}

/// Reads what [`create_secret`] wrote.
pub(crate) fn read_secret(path: &Path) -> Result<[u8; 32], Error> {
    let mut secret = [0; 32];
    hex::decode_to_slice(read_text(path)?.trim(), &mut secret).map_err(|_| {
        let path = path.display();
        Error::invalid(format_args!(
            "{path} must hold 64 hexadecimal digits; restore it from a backup"
        ))
    })?;
    Ok(secret)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_reads_the_same_however_it_was_saved() {
        let clean = "a = \"é\"\nb = 1\n";
        for text in [clean.into(), clean.replace('\n', "\r\n"), format!("\u{feff}{clean}")] {
            let little: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<_> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.as_bytes(), &little, &big] {
                assert_eq!(decode(bytes).as_deref(), Ok(clean));
            }
        }
    }

    #[test]
    fn a_legacy_code_page_is_refused_with_its_line() {
        assert_eq!(decode(b"a = 1\n# caf\xe9\n"), Err(2));
    }
}
