//! An authority is named by its first key for good. Each later key is signed by the one before it,
//! and everything that the authority signs carries that chain.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use xchange_protocol::codec::{decode, encode};
use xchange_trustchain::{Identity, PublicKey};

use crate::Error;

/// How often one authority can change its key.
const ROTATIONS: usize = 16;
const FILE_TAG: &str = "xchange-authority-1";

/// An authority's first key.
pub type AuthorityId = PublicKey;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Rotation {
    key: PublicKey,
    /// Whether the key before was stolen, so that no certificate from before counts.
    is_after_theft: bool,
    #[serde(with = "serde_bytes")]
    signature: [u8; 64],
}

/// An authority's keys, from its first to the one that signs.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lineage {
    authority: AuthorityId,
    rotations: Vec<Rotation>,
}

impl Lineage {
    /// Whose keys they are.
    pub fn authority(&self) -> AuthorityId {
        self.authority
    }

    /// How many keys came before the one that signs.
    pub fn generation(&self) -> usize {
        self.rotations.len()
    }

    /// The key that signs.
    pub fn key(&self) -> PublicKey {
        self.rotations.last().map_or(self.authority, |rotation| rotation.key)
    }

    /// Whether this is `earlier`, or has grown out of it.
    pub fn continues(&self, earlier: &Self) -> bool {
        self.authority == earlier.authority && self.rotations.starts_with(&earlier.rotations)
    }

    /// How many of its keys were stolen.
    pub(crate) fn thefts(&self) -> usize {
        self.rotations.iter().filter(|rotation| rotation.is_after_theft).count()
    }

    /// Whether a certificate from `signer` counts for someone who knows this lineage.
    pub(crate) fn honours(&self, signer: &Self) -> bool {
        let mut since = self.rotations.iter().skip(signer.generation());
        signer.continues(self)
            || (self.continues(signer) && since.all(|rotation| !rotation.is_after_theft))
    }

    pub(crate) fn verify(&self) -> Result<(), Error> {
        if self.generation() > ROTATIONS {
            return Err(Error::Oversized(format!(
                "an authority has at most {ROTATIONS} rotations"
            )));
        }
        let mut signer = self.authority;
        for (generation, rotation) in self.rotations.iter().enumerate() {
            let handover = self.handover(generation, rotation.key, rotation.is_after_theft);
            if !signer.verifies(&handover, &rotation.signature) {
                return Err(Error::Tampered("its key was not handed over by the authority"));
            }
            signer = rotation.key;
        }
        Ok(())
    }

    fn handover(&self, generation: usize, key: PublicKey, is_after_theft: bool) -> Vec<u8> {
        let facts = [generation as u8, is_after_theft.into()];
        [b"xchange key rotation\0".as_slice(), &self.authority.0, &facts, &key.0].concat()
    }
}

/// An authority's secret key with its lineage. It prints and parses as the text of its key file.
pub struct Authority {
    lineage: Lineage,
    secret: [u8; 32],
}

impl Authority {
    /// The new authority that these 32 secret random bytes stand for.
    pub fn new(secret: [u8; 32]) -> Self {
        let authority = Identity::from_secret(&secret).public_key();
        Self { lineage: Lineage { authority, rotations: Vec::new() }, secret }
    }

    /// The same authority with a new key.
    pub fn rotate(&self, secret: [u8; 32], is_after_theft: bool) -> Result<Self, Error> {
        let (mut lineage, key) =
            (self.lineage.clone(), Identity::from_secret(&secret).public_key());
        let signature = self.sign(&lineage.handover(lineage.generation(), key, is_after_theft));
        lineage.rotations.push(Rotation { key, is_after_theft, signature });
        lineage.verify().map(|()| Self { lineage, secret })
    }

    /// Its public keys.
    pub fn lineage(&self) -> &Lineage {
        &self.lineage
    }

    pub(crate) fn sign(&self, message: &[u8]) -> [u8; 64] {
        Identity::from_secret(&self.secret).sign(message)
    }
}

impl fmt::Display for Authority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [secret, lineage] = [&self.secret[..], &encode(&self.lineage)].map(hex::encode);
        writeln!(f, "{FILE_TAG} {secret} {lineage}")
    }
}

impl FromStr for Authority {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let text = text.to_ascii_lowercase();
        let [FILE_TAG, secret, lineage] = text.split_whitespace().collect::<Vec<_>>()[..] else {
            return Err(Error::Kind("key file from `xchange authority new`"));
        };
        let read = || {
            let secret = hex::decode(secret).ok()?.try_into().ok()?;
            let lineage: Lineage = decode(&hex::decode(lineage).ok()?).ok()?;
            (lineage.key() == Identity::from_secret(&secret).public_key())
                .then_some(Self { lineage, secret })
        };
        let authority = read().ok_or(Error::Tampered("the key does not fit its authority"))?;
        authority.lineage.verify().map(|()| authority)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_survives_its_file_and_only_its_predecessor_can_hand_over() {
        let second = Authority::new([1; 32]).rotate([2; 32], false).unwrap();
        let read: Authority =
            format!(" {}\r\n", second.to_string().to_uppercase()).parse().unwrap();
        assert_eq!(read.lineage, second.lineage);

        let mut usurped = Authority::new([3; 32]).rotate([4; 32], false).unwrap().lineage;
        usurped.authority = second.lineage.authority;
        assert!(matches!(usurped.verify(), Err(Error::Tampered(_))));
    }

    #[test]
    fn certificates_outlive_a_routine_rotation_but_not_a_theft_or_a_rival_key() {
        let first = Authority::new([1; 32]);
        let [routine, theft, rival] = [(2, false), (3, true), (4, false)]
            .map(|(key, stolen)| first.rotate([key; 32], stolen));
        let [routine, theft, rival] = [routine, theft, rival].map(|next| next.unwrap().lineage);
        assert!(routine.honours(&first.lineage) && first.lineage.honours(&routine));
        assert!(theft.honours(&theft) && !theft.honours(&first.lineage));
        assert!(!routine.honours(&rival));
    }
}
