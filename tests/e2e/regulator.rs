//! An authority, as the tests of bundles and certificates use it.

use std::fs;
use std::path::PathBuf;

use tempfile::TempDir;

use crate::harness::*;

pub(crate) struct Regulator {
    /// Its folder. The commands that it runs need no home.
    pub(crate) desk: Home,
    pub(crate) id: String,
    pub(crate) key: String,
}

/// A validation script that refuses orders of more than `most`.
pub(crate) fn cap(most: u32) -> String {
    format!(
        "fn validate(order) {{ if order.quantity > {most} {{ deny(\"above {most}\") }} else {{ allow() }} }}"
    )
}

impl Regulator {
    pub(crate) fn new(folder: &TempDir, name: &str) -> Self {
        let desk = Home(folder.path().join(name));
        fs::create_dir(&desk.0).unwrap();
        let key = desk.0.join("key").display().to_string();
        Self { id: text(&desk.json(&format!("authority new {key}"))["id"]), desk, key }
    }

    /// The same authority with its next key.
    pub(crate) fn rotate(&self, flags: &str) -> Self {
        let key = format!("{}-{}", self.key, self.desk.0.read_dir().unwrap().count());
        let id =
            text(&self.desk.json(&format!("authority rotate {} {key} {flags}", self.key))["id"]);
        Self { desk: self.desk.clone(), id, key }
    }

    pub(crate) fn is_trusted_by(&self, home: &Home, flags: &str) {
        home.json(&format!("authority trust {} --region eu {flags}", self.id));
    }

    /// The command that builds a bundle of these files, and the file that it writes.
    pub(crate) fn build_command(
        &self,
        sequence: u32,
        flags: &str,
        files: &[(&str, &[u8])],
    ) -> (String, String) {
        let folder: PathBuf = tempfile::tempdir_in(&self.desk.0).unwrap().keep();
        files.iter().for_each(|(name, contents)| fs::write(folder.join(name), contents).unwrap());
        let (folder, key) = (folder.display(), &self.key);
        let expiry = if flags.contains("--expires") { "" } else { "--expires 30d" };
        let region = if flags.contains("--region") { "" } else { "--region EU" };
        let flags = format!("--key {key} --sequence {sequence} {region} {expiry} {flags}");
        (format!("bundle build {folder} {flags} -o {folder}.bundle"), format!("{folder}.bundle"))
    }

    pub(crate) fn build(&self, sequence: u32, flags: &str, files: &[(&str, &[u8])]) -> String {
        let (command, file) = self.build_command(sequence, flags, files);
        self.desk.json(&command);
        file
    }

    /// A bundle that caps orders.
    pub(crate) fn capping(&self, sequence: u32, most: u32, flags: &str) -> String {
        self.build(sequence, flags, &[("cap.rhai", cap(most).as_bytes())])
    }

    /// Has `home` present a certificate, and returns that certificate's id.
    pub(crate) fn certify(&self, home: &Home, flags: &str) -> String {
        let (trader, file) = (home.id(), home.0.join("certificate").display().to_string());
        self.desk.json(&format!(
            "certificate issue {trader} --key {} --region EU --expires 1d {flags} -o {file}",
            self.key
        ));
        text(&home.json(&format!("certificate add {file}"))["id"])
    }
}

impl Home {
    /// Waits until the bundles in force have these sequence numbers.
    #[track_caller]
    pub(crate) fn enforces(&self, sequences: &[&str]) {
        until(|| column(&self.json("bundle list"), "sequence") == sequences);
    }

    pub(crate) fn publish(&self, file: &str) -> String {
        text(&self.json(&format!("bundle publish {file}"))["status"])
    }
}
