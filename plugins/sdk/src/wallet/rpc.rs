//! JSON-RPC, and the check that an endpoint is on the right chain. It needs the feature `json-rpc`.

use std::cell::Cell;
use std::fmt;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::host;

/// Why a call gave no result.
#[derive(Clone, Debug, Deserialize)]
pub struct Error {
    /// The server's code, or `None` if it did not answer properly. The call may then still have run.
    pub code: Option<i64>,
    /// What went wrong.
    pub message: String,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl From<Error> for String {
    fn from(error: Error) -> Self {
        error.message
    }
}

impl From<String> for Error {
    fn from(message: String) -> Self {
        Self { code: None, message }
    }
}

#[derive(Deserialize)]
struct Response<'a> {
    #[serde(borrow)]
    result: Option<&'a RawValue>,
    error: Option<Error>,
}

/// Calls `method` at `path` under an endpoint. The result is read straight from its text, so a
/// number with decimals can be taken as a `RawValue` and need never be a float.
pub fn call<T: DeserializeOwned>(
    endpoint: &str,
    path: &str,
    method: &str,
    params: Value,
) -> Result<T, Error> {
    let request = json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params });
    let answer = host::post(endpoint, path, request.to_string().as_bytes())?;
    let malformed = |_| {
        Error::from(format!("the answer to {method} is malformed (HTTP status {})", answer.status))
    };
    // Some servers send their errors with status 500, so the body decides.
    match serde_json::from_slice(&answer.body).map_err(malformed)? {
        Response { error: Some(Error { code, message }), .. } => {
            Err(Error { code, message: format!("{method}: {message}") })
        }
        Response { result: None, .. } if answer.status != 200 => {
            Err(format!("{method}: HTTP status {}", answer.status).into())
        }
        Response { result, .. } => {
            serde_json::from_str(result.map_or("null", RawValue::get)).map_err(malformed)
        }
    }
}

/// Makes sure that a wallet does nothing on the wrong chain, without needing its chain in order to
/// start. Its `mismatch` asks the endpoint, and describes the difference if there is one.
#[derive(Default)]
pub struct ChainGuard {
    is_confirmed: Cell<bool>,
}

impl ChainGuard {
    /// For `configure`: it refuses a wrong chain, and lets one that does not answer pass.
    pub fn start(
        &self,
        mismatch: impl FnOnce() -> Result<Option<String>, Error>,
    ) -> Result<(), String> {
        let answer = mismatch();
        self.is_confirmed.set(matches!(answer, Ok(None)));
        answer.ok().flatten().map_or(Ok(()), Err)
    }

    /// Runs `work` once the chain is known to be right. After any failure the chain is checked
    /// again, since the endpoint may have been restarted on another.
    pub fn run<T>(
        &self,
        mismatch: impl FnOnce() -> Result<Option<String>, Error>,
        work: impl FnOnce() -> Result<T, String>,
    ) -> Result<T, String> {
        if !self.is_confirmed.get() {
            mismatch()?.map_or(Ok(()), Err)?;
        }
        let result = work();
        self.is_confirmed.set(result.is_ok());
        result
    }
}
