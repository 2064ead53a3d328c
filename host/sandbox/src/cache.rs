//! Compiled code on disk, by the digest of the file that it was compiled from.
//!
//! Whoever can write to the folder can run native code as this process, so it must be as private as
//! the node's keys. Every failure here only means compiling again.

use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use sha2::{Digest, Sha256};
use wasmtime::Engine;
use wasmtime::component::Component;

use crate::limits;

/// Files are named `SOURCE-COMPILER-CHECKSUM`.
pub(crate) struct Cache {
    folder: PathBuf,
    /// Changes with wasmtime's version, its settings and the processor.
    compiler: u64,
}

impl Cache {
    pub(crate) fn new(folder: &Path, engine: &Engine) -> Self {
        let mut hasher = DefaultHasher::new();
        engine.precompile_compatibility_hash().hash(&mut hasher);
        Self { folder: folder.into(), compiler: hasher.finish() }
    }

    fn prefix(&self, digest: &str) -> String {
        format!("{digest}-{:016x}-", self.compiler)
    }

    #[allow(unsafe_code, reason = "wasmtime cannot check that compiled code is its own")]
    pub(crate) fn load(&self, engine: &Engine, digest: &str) -> Option<Component> {
        let prefix = self.prefix(digest);
        fs::read_dir(&self.folder).ok()?.flatten().find_map(|entry| {
            let (name, path) = (entry.file_name(), entry.path());
            let expected = name.to_str()?.strip_prefix(&prefix)?;
            let file = File::open(&path).ok()?;
            if checksum(&file).ok()? != expected {
                return None;
            }
            file.set_modified(SystemTime::now()).ok();
            // SAFETY: the checksum shows that these are the bytes that `store` wrote. A file is only
            // ever renamed into place or removed, so it does not change while it is mapped.
            unsafe { Component::deserialize_file(engine, path) }.ok()
        })
    }

    pub(crate) fn store(&self, digest: &str, component: &Component) -> io::Result<()> {
        let code = component.serialize().map_err(io::Error::other)?;
        let mut folder = fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut folder, 0o700);
        folder.recursive(true).create(&self.folder)?;
        let draft = self.folder.join(format!(
            "draft-{}-{:?}",
            std::process::id(),
            std::thread::current().id()
        ));
        fs::write(&draft, &code)?;
        fs::rename(draft, self.folder.join(self.prefix(digest) + &checksum(&code[..])?))?;
        self.evict()
    }

    /// Removes the files that were used longest ago, down to the budget.
    fn evict(&self) -> io::Result<()> {
        let entries = fs::read_dir(&self.folder)?.flatten();
        let mut files: Vec<_> =
            entries.filter_map(|entry| Some((entry.metadata().ok()?, entry.path()))).collect();
        files.sort_by_key(|(metadata, _)| std::cmp::Reverse(metadata.modified().ok()));
        let mut total = 0;
        for (index, (metadata, path)) in files.iter().enumerate() {
            total += metadata.len();
            if total > limits::CACHE_BYTES || index >= limits::CACHE_FILES {
                fs::remove_file(path)?;
            }
        }
        Ok(())
    }
}

fn checksum(mut reader: impl Read) -> io::Result<String> {
    let (mut hasher, mut buffer) = (Sha256::new(), vec![0; 64 << 10]);
    loop {
        match reader.read(&mut buffer)? {
            0 => return Ok(hex::encode(hasher.finalize())),
            length => hasher.update(&buffer[..length]),
        }
    }
}
