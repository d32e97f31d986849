//! The hash algorithms on offer, and the digests that they give.
//!
//! A [`Digest`] holds the result of any algorithm without an allocation, so that it is cheap to copy, sort and compare.

use std::fmt;
use std::ops::Deref;

/// A BLAKE3 digest in the form in which stored files hold it.
pub type Blake3Digest = [u8; blake3::OUT_LEN];

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
pub enum Algorithm {
    #[default]
    Blake3,
    Sha256,
    Sha512,
    Sha1,
    Md5,
}

impl Algorithm {
    pub const ALL: [Self; 5] = [Self::Blake3, Self::Sha256, Self::Sha512, Self::Sha1, Self::Md5];

    /// The value of the `algorithm` option that chooses it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Blake3 => "blake3",
            Self::Sha256 => "sha256",
            Self::Sha512 => "sha512",
            Self::Sha1 => "sha1",
            Self::Md5 => "md5",
        }
    }

    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|algorithm| algorithm.name() == name)
    }

    /// The length of its digests, in bytes.
    pub fn digest_length(self) -> usize {
        match self {
            Self::Blake3 | Self::Sha256 => 32,
            Self::Sha512 => 64,
            Self::Sha1 => 20,
            Self::Md5 => 16,
        }
    }

    /// Anyone can obtain two different files with the same digest, so equal digests do not prove equal content.
    pub fn has_public_collisions(self) -> bool {
        matches!(self, Self::Sha1 | Self::Md5)
    }
}

/// The length of the longest digest, which is SHA-512's.
const CAPACITY: usize = 64;

/// A digest of any [`Algorithm`]. It displays as lower-case hex. The default is empty, and equals no real digest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Digest {
    /// Those past `length` are zero, so that the derived comparisons hold.
    bytes: [u8; CAPACITY],
    length: u8,
}

impl Digest {
    /// `None` if there are more bytes than any algorithm gives.
    pub fn from_bytes(given: &[u8]) -> Option<Self> {
        let mut bytes = [0; CAPACITY];
        bytes.get_mut(..given.len())?.copy_from_slice(given);
        Some(Self { bytes, length: given.len() as u8 })
    }

    /// Reads hex digits of either case. `None` if they are anything else, too many, or odd in number.
    pub fn from_hex(digits: &[u8]) -> Option<Self> {
        let mut bytes = [0; CAPACITY];
        let length = digits.len() / 2;
        hex::decode_to_slice(digits, bytes.get_mut(..length)?).ok()?;
        Some(Self { bytes, length: length as u8 })
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..usize::from(self.length)]
    }

    /// Appends the digest to `text` in lower-case hex.
    pub fn push_hex(&self, text: &mut Vec<u8>) {
        let start = text.len();
        text.resize(start + 2 * self.as_bytes().len(), 0);
        // It fails only for a slice of the wrong length.
        let _ = hex::encode_to_slice(self.as_bytes(), &mut text[start..]);
    }
}

impl Default for Digest {
    fn default() -> Self {
        Self { bytes: [0; CAPACITY], length: 0 }
    }
}

impl From<blake3::Hash> for Digest {
    fn from(hash: blake3::Hash) -> Self {
        Self::from_bytes(hash.as_bytes()).unwrap_or_default()
    }
}

impl Deref for Digest {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        self.as_bytes()
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&hex(self))
    }
}

impl fmt::Debug for Digest {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

/// A [`Digest`] or a boxed [`Blake3Digest`] in lower-case hex.
pub fn hex(digest: &impl Deref<Target: AsRef<[u8]>>) -> String {
    hex::encode(&**digest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hex_is_read_in_either_case_and_written_in_lower_case() {
        assert_eq!(Digest::from_hex(b"00Ff").unwrap().to_string(), "00ff");
        for wrong in ["0", "0g", &"00".repeat(CAPACITY + 1)] {
            assert_eq!(Digest::from_hex(wrong.as_bytes()), None);
        }
    }

    #[test]
    fn trailing_zeros_count() {
        assert_ne!(Digest::from_hex(b"ab"), Digest::from_hex(b"ab00"));
    }
}
