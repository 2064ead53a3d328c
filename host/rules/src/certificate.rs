//! An authority's word about a trader's key. Its file is one line of text, and a node attaches its
//! bytes to each of its orders.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Serialize};
use xchange_protocol::{Timestamp, TraderId};
use xchange_trustchain::Hash;

use crate::signed::Envelope;
use crate::{Authority, AuthorityId, Error, Lineage, Region};

const KIND: &str = "certificate";
const FILE_TAG: &str = "xchange-certificate-1";
const BYTES: usize = 4096;
/// The claims that every certificate makes.
const STANDARD: [&str; 4] = ["authority", "region", "level", "expires"];

/// What an authority states.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Claims {
    /// Whom it is about.
    pub trader: TraderId,
    /// Where the trader is.
    pub region: Region,
    /// How thoroughly that was verified, on the authority's own scale. More is better.
    pub level: u8,
    /// When it was signed.
    pub issued: Timestamp,
    /// When it stops counting.
    pub expires: Timestamp,
    /// Whatever else it states.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub further: BTreeMap<String, String>,
}

/// A certificate whose signature has been checked. It prints and parses as the text of its file.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Certificate {
    bytes: Vec<u8>,
    id: Hash,
    lineage: Lineage,
    claims: Claims,
}

impl Certificate {
    /// Signs claims.
    pub fn sign(authority: &Authority, claims: &Claims) -> Result<Self, Error> {
        Self::verify(&Envelope::seal(KIND, authority, claims))
    }

    /// Who is said to have signed these bytes. It costs no signature check.
    pub fn alleged_authority(bytes: &[u8]) -> Option<AuthorityId> {
        Some(Envelope::read(bytes).ok()?.lineage.authority())
    }

    /// Checks the signatures and the limits. It does not look at the time.
    pub fn verify(bytes: &[u8]) -> Result<Self, Error> {
        if bytes.len() > BYTES {
            return Err(Error::Oversized(format!("a certificate has {BYTES} bytes at most")));
        }
        let envelope = Envelope::read(bytes)?;
        let (claims, id): (Claims, _) = envelope.open(KIND)?;
        // A dot would let one authority speak under the name of another's region.
        let is_taken = |name: &&String| {
            name.is_empty() || name.contains('.') || STANDARD.contains(&name.as_str())
        };
        if let Some(name) = claims.further.keys().find(is_taken) {
            return Err(Error::Invalid(format!(
                "a further claim cannot be called \"{name}\": it has no dot, and is none of {}",
                STANDARD.join(", ")
            )));
        }
        Ok(Self { bytes: bytes.into(), id, lineage: envelope.lineage, claims })
    }

    /// Its encoding.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The name by which a bundle revokes it.
    pub fn id(&self) -> Hash {
        self.id
    }

    /// Who signed it.
    pub fn authority(&self) -> AuthorityId {
        self.lineage.authority()
    }

    /// What it states.
    pub fn claims(&self) -> &Claims {
        &self.claims
    }

    /// Whether its key counts for someone who knows that the authority has these keys.
    pub fn is_honoured_by(&self, known: &Lineage) -> bool {
        known.honours(&self.lineage)
    }

    /// Its claims as a policy sees them.
    pub fn attributes(&self) -> impl Iterator<Item = (String, String)> {
        let Claims { region, level, expires, further, .. } = &self.claims;
        let values = [
            self.authority().to_string(),
            region.to_string(),
            level.to_string(),
            expires.0.to_string(),
        ];
        STANDARD.map(String::from).into_iter().zip(values).chain(further.clone())
    }
}

impl fmt::Display for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{FILE_TAG} {}", BASE64_STANDARD.encode(&self.bytes))
    }
}

impl FromStr for Certificate {
    type Err = Error;

    /// A mail program may have broken the line anywhere.
    fn from_str(text: &str) -> Result<Self, Error> {
        let mut words = text.split_whitespace();
        if !words.next().is_some_and(|tag| tag.eq_ignore_ascii_case(FILE_TAG)) {
            return Err(Error::Kind("certificate from `xchange certificate issue`"));
        }
        let bytes = BASE64_STANDARD.decode(words.collect::<String>());
        Self::verify(&bytes.map_err(|_| Error::Tampered("it is not base64"))?)
    }
}

impl TryFrom<String> for Certificate {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}

impl From<Certificate> for String {
    fn from(certificate: Certificate) -> Self {
        certificate.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn certificate(name: &str) -> Result<Certificate, Error> {
        let claims = Claims {
            trader: xchange_trustchain::PublicKey([9; 32]),
            region: "EU".parse().unwrap(),
            level: 2,
            issued: Timestamp(1),
            expires: Timestamp(2),
            further: [(name.into(), "yes".into())].into(),
        };
        Certificate::sign(&Authority::new([1; 32]), &claims)
    }

    #[test]
    fn it_survives_a_broken_line_but_no_changed_byte() {
        let certificate = certificate("bank").unwrap();
        let mut text = certificate.to_string();
        text.insert_str(60, "\r\n");
        assert_eq!(text.parse::<Certificate>().unwrap().id, certificate.id);
        for index in 0..certificate.bytes.len() {
            let mut altered = certificate.bytes.clone();
            altered[index] ^= 1;
            assert!(Certificate::verify(&altered).is_err(), "byte {index}");
        }
    }

    #[test]
    fn a_further_claim_cannot_pose_as_a_standard_one_or_as_another_regions() {
        for name in ["level", "US.level", ""] {
            assert!(matches!(certificate(name), Err(Error::Invalid(_))), "{name}");
        }
    }
}
