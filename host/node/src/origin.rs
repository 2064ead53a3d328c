//! Tells whether a home is the one that the node last ran in, or a copy of it.
//!
//! A copy may be older than what the node has signed. No copying program can keep the time at which a
//! file's inode last changed, so the database's folder has one file that never changes, and another
//! that records this time. A rollback of a whole disk goes unnoticed.

use std::fs::{self, Metadata};
use std::path::PathBuf;

use crate::{Error, Home, files};

#[cfg(unix)]
fn stamp(file: &Metadata) -> String {
    use std::os::unix::fs::MetadataExt;
    format!("{}.{:09}\n", file.ctime(), file.ctime_nsec())
}

#[cfg(not(unix))]
fn stamp(file: &Metadata) -> String {
    format!("{:?}\n", file.created().ok())
}

impl Home {
    fn origin_paths(&self) -> [PathBuf; 2] {
        ["origin", "origin.stamp"].map(|name| self.data_path().join(name))
    }

    pub(crate) fn is_copy(&self) -> bool {
        let [origin, record] = self.origin_paths();
        let actual = fs::metadata(origin).map(|origin| stamp(&origin));
        !actual
            .is_ok_and(|actual| fs::read_to_string(record).is_ok_and(|recorded| recorded == actual))
    }

    /// Says whether the home may be older than what its node has signed. If so, the node learns its
    /// chain from its peers before it trades. It assumes that of any copy, unless it is told otherwise.
    pub fn set_restored(&self, is_restored: bool) -> Result<(), Error> {
        self.require()?;
        let _lock = self.lock()?;
        self.mark_origin(is_restored)
    }

    pub(crate) fn mark_origin(&self, is_copy: bool) -> Result<(), Error> {
        let [origin, record] = self.origin_paths();
        files::create_folder(&self.data_path())?;
        files::write(&origin, &[])?;
        let made =
            fs::metadata(&origin).map_err(|error| files::failure("read", &origin, &error))?;
        files::write(&record, if is_copy { String::new() } else { stamp(&made) }.as_bytes())
    }
}
