//! The envelope around whatever an authority signs. It has one encoding, so that no byte of it can
//! be changed unnoticed. The body is CBOR with named fields, and so has room to grow.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use xchange_protocol::codec::{decode, encode};
use xchange_trustchain::Hash;

use crate::{Authority, Error, Lineage};

const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
pub(crate) struct Envelope {
    format: u32,
    pub(crate) lineage: Lineage,
    #[serde(with = "serde_bytes")]
    body: Vec<u8>,
    #[serde(with = "serde_bytes")]
    signature: [u8; 64],
}

impl Envelope {
    /// `kind` keeps a signature on one sort of thing from counting for another.
    pub(crate) fn seal(kind: &str, authority: &Authority, body: &impl Serialize) -> Vec<u8> {
        let (lineage, body) = (authority.lineage().clone(), encode(body));
        let mut envelope = Self { format: FORMAT, lineage, body, signature: [0; 64] };
        envelope.signature = authority.sign(&envelope.id(kind).0);
        encode(&envelope)
    }

    /// Reads an envelope, and checks no signature yet.
    pub(crate) fn read(bytes: &[u8]) -> Result<Self, Error> {
        #[derive(Deserialize)]
        struct Versioned {
            format: u32,
        }
        let unreadable = || Error::Tampered("its header cannot be read");
        match decode(bytes).map_err(|_| unreadable())? {
            Versioned { format: FORMAT } => {}
            Versioned { format } => return Err(Error::Format(format)),
        }
        decode(bytes).ok().filter(|envelope| encode(envelope) == bytes).ok_or_else(unreadable)
    }

    /// Checks the signatures, and returns the body and its id.
    pub(crate) fn open<T: DeserializeOwned>(&self, kind: &str) -> Result<(T, Hash), Error> {
        self.lineage.verify()?;
        let id = self.id(kind);
        if !self.lineage.key().verifies(&id.0, &self.signature) {
            return Err(Error::Tampered("its signature is not the authority's"));
        }
        let body = decode(&self.body).map_err(|error| Error::Invalid(error.to_string()))?;
        Ok((body, id))
    }

    /// What is signed. It leaves the signature out, so one statement has one id.
    fn id(&self, kind: &str) -> Hash {
        let lineage = Hash::of(&[&encode(&self.lineage)]);
        Hash::of(&[b"xchange ", kind.as_bytes(), b"\0", &lineage.0, &self.body])
    }
}
