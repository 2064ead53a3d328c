//! A wallet's way to its chain. The node adds the credentials, and keeps them out of everything
//! that goes back to the wallet, and with that out of the log and the API.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use ureq::tls::{PemItem, RootCerts, TlsConfig};
use xchange_sandbox::{Request, limits};

use crate::config::{CREDENTIALS_MARK, Credentials};
use crate::plugins::WalletSpec;

/// A shorter secret would be found by chance in honest answers, and taking it out would ruin them.
const SHORTEST_HIDDEN: usize = 12;

pub(super) struct Http {
    agent: ureq::Agent,
    /// By name. The main one has none.
    endpoints: BTreeMap<String, String>,
    credentials: Option<Credentials>,
    home: PathBuf,
}

impl Http {
    pub(super) fn new(spec: &WalletSpec, home: PathBuf) -> Self {
        let config =
            ureq::Agent::config_builder().max_redirects(0).proxy(None).http_status_as_error(false);
        let agent =
            config.tls_config(TlsConfig::builder().root_certs(roots()).build()).build().into();
        Self {
            agent,
            endpoints: spec.endpoints.clone(),
            credentials: spec.credentials.clone(),
            home,
        }
    }

    /// Read anew for each request, since a daemon writes a new cookie whenever it starts.
    fn secret(&self) -> Result<Option<String>, String> {
        let secret = match &self.credentials {
            None => return Ok(None),
            Some(Credentials::File(path)) => {
                xchange_text::read_text(&self.home.join(path)).map_err(|error| error.to_string())
            }
            Some(Credentials::Variable(name)) => {
                std::env::var(name).map_err(|_| format!("the variable {name} is not set"))
            }
        };
        let secret =
            secret.map_err(|why| format!("its credentials are missing: {why}"))?.trim().to_owned();
        if secret.is_empty() || secret.contains(char::is_control) {
            return Err("its credentials must be one line of text".into());
        }
        Ok(Some(secret))
    }

    pub(super) fn send(
        &self,
        request: &Request<'_>,
        timeout: Duration,
    ) -> Result<(u16, Vec<u8>), String> {
        let base = self.endpoints.get(request.endpoint).ok_or_else(|| match request.endpoint {
            "" => "it has been given no endpoint".to_owned(),
            name => format!("it has been given no endpoint called {name}"),
        })?;
        let secret = if request.endpoint.is_empty() { self.secret()? } else { None };
        if base.contains(CREDENTIALS_MARK)
            && secret.as_deref().is_some_and(|secret| !is_url_key(secret))
        {
            return Err(format!(
                "credentials in a URL must be {SHORTEST_HIDDEN} or more letters, digits, - and _"
            ));
        }
        let authorization =
            secret.as_ref().filter(|_| !base.contains(CREDENTIALS_MARK)).map(|secret| match secret
                .contains(':')
            {
                true => format!("Basic {}", BASE64_STANDARD.encode(secret)),
                false => format!("Bearer {secret}"),
            });
        let url =
            base.replace(CREDENTIALS_MARK, secret.as_deref().unwrap_or_default()) + request.path;

        let mut builder = ureq::http::Request::builder().uri(url).method(if request.is_post {
            "POST"
        } else {
            "GET"
        });
        builder = builder.header("content-type", "application/json");
        builder = authorization
            .iter()
            .fold(builder, |builder, value| builder.header("authorization", value));
        let response = builder.body(request.body).map_err(ureq::Error::from).and_then(|request| {
            let mut response = self
                .agent
                .run(self.agent.configure_request(request).timeout_global(Some(timeout)).build())?;
            let body = response
                .body_mut()
                .with_config()
                .limit(limits::WALLET_RESULT_BYTES as u64)
                .read_to_vec()?;
            Ok((response.status().as_u16(), body))
        });
        let hidden = secret.iter().flat_map(|secret| {
            [secret.clone(), BASE64_STANDARD.encode(secret), password(secret).into()]
        });
        // JSON may escape a slash.
        let hidden = authorization
            .into_iter()
            .chain(hidden)
            .flat_map(|text| [text.replace('/', "\\/"), text]);
        let hidden: Vec<_> = hidden.collect();
        match response {
            Ok((401 | 403, _)) => Err("its endpoint refuses the credentials".into()),
            Ok((status, body)) => Ok((
                status,
                scrub(body, hidden.iter().filter(|text| text.len() >= SHORTEST_HIDDEN)),
            )),
            Err(error) => {
                let why = scrub(
                    error.to_string().into_bytes(),
                    hidden.iter().filter(|text| !text.is_empty()),
                );
                Err(format!("its endpoint does not answer: {}", String::from_utf8_lossy(&why)))
            }
        }
    }
}

/// Whether a server that quotes the URL can spell it in only one way, which can then be taken out.
fn is_url_key(secret: &str) -> bool {
    secret.len() >= SHORTEST_HIDDEN
        && secret.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
}

fn password(secret: &str) -> &str {
    secret.split_once(':').map_or(secret, |(_, password)| password)
}

/// Some servers quote the request in their errors.
fn scrub<'a>(bytes: Vec<u8>, secrets: impl Iterator<Item = &'a String>) -> Vec<u8> {
    secrets.fold(bytes, |bytes, secret| match String::from_utf8_lossy(&bytes) {
        text if text.contains(secret) => text.replace(secret, "[hidden]").into_bytes(),
        _ => bytes,
    })
}

/// Mozilla's roots, or those in the file that `SSL_CERT_FILE` names.
fn roots() -> RootCerts {
    let Some(path) = std::env::var_os("SSL_CERT_FILE") else { return RootCerts::WebPki };
    let pem = std::fs::read(path).unwrap_or_default();
    let certificates = ureq::tls::parse_pem(&pem).filter_map(|item| match item {
        Ok(PemItem::Certificate(certificate)) => Some(certificate),
        _ => None,
    });
    RootCerts::new_with_certs(&certificates.collect::<Vec<_>>())
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};
    use std::net::TcpListener;

    use super::*;

    /// What a wallet gets back from a server that answers with `status` and quotes the request.
    fn echo(url: &str, secret: &str, status: &str) -> (String, Result<(u16, String), String>) {
        let (listener, home) =
            (TcpListener::bind("127.0.0.1:0").unwrap(), tempfile::tempdir().unwrap());
        std::fs::write(home.path().join("secret"), format!("\u{feff}{secret}\r\n")).unwrap();
        let spec = WalletSpec {
            asset: "abc:1/coin:a".parse().unwrap(),
            decimals: 0,
            endpoints: [(
                String::new(),
                url.replace("HOST", &listener.local_addr().unwrap().to_string()),
            )]
            .into(),
            credentials: Some(Credentials::File("secret".into())),
            verify_only: false,
        };
        std::thread::scope(|scope| {
            let server = scope.spawn(|| {
                let (mut stream, mut seen) = (listener.accept().unwrap().0, String::new());
                while !seen.contains("\r\n\r\n") {
                    let mut buffer = [0; 4096];
                    let length = stream.read(&mut buffer).unwrap();
                    seen += str::from_utf8(&buffer[..length]).unwrap();
                }
                write!(
                    stream,
                    "HTTP/1.1 {status}\r\nlocation: /other\r\ncontent-length: {}\r\n\r\n{seen}",
                    seen.len()
                )
                .unwrap();
                seen
            });
            let request = Request { endpoint: "", is_post: false, path: "/a", body: &[] };
            let answer =
                Http::new(&spec, home.path().into()).send(&request, Duration::from_secs(30));
            (
                server.join().unwrap(),
                answer.map(|(status, body)| (status, String::from_utf8(body).unwrap())),
            )
        })
    }

    #[test]
    fn credentials_reach_the_server_and_never_come_back() {
        let cases = [
            ("http://HOST", "user:long-password", "Basic dXNlcjpsb25nLXBhc3N3b3Jk"),
            ("http://HOST", "a-bearer-token", "Bearer a-bearer-token"),
            ("http://HOST", "short", "Bearer short"),
            ("http://HOST/v3/{credentials}", "a-project-key", "GET /v3/a-project-key/a "),
        ];
        for (url, secret, sent) in cases {
            let (seen, answer) = echo(url, secret, "500 Oops");
            let (status, body) = answer.unwrap();
            assert!(seen.contains(sent), "{seen}");
            assert!(status == 500 && body.contains("[hidden]") && !body.contains(sent), "{body}");
        }
    }

    #[test]
    fn a_redirect_is_not_followed() {
        assert_eq!(echo("http://HOST", "a-bearer-token", "302 Found").1.unwrap().0, 302);
    }
}
