//! Our own encoding of an OTI, which covers every scheme. `docs/file-format.md` specifies it.

use super::Oti;
use crate::error::{Error, Result};
use crate::schemes::objects::{Division, Fields};
use crate::schemes::{Code, Scheme, Setting};

impl Oti {
    /// The OTI in fecund's own form, about 15 bytes that every later version will read.
    pub fn to_bytes(&self) -> Vec<u8> {
        let Fields { ref code, length, symbol_size, division, repair } = self.fields;
        let division = match division {
            Division::Largest(symbols) => u64::from(symbols) << 1,
            Division::Blocks(blocks) => u64::from(blocks) << 1 | 1,
        };
        let mut numbers = vec![
            code.scheme().facts().number.into(),
            length,
            symbol_size as u64,
            division,
            repair.into(),
        ];
        for (setting, values) in code.given() {
            numbers.extend(values.iter().flat_map(|&value| [setting as u64, value.into()]));
        }
        let mut bytes = Vec::new();
        for mut number in numbers {
            while number >= 0x80 {
                bytes.push(number as u8 | 0x80);
                number >>= 7;
            }
            bytes.push(number as u8);
        }
        bytes
    }

    /// Reads and checks what [`to_bytes`](Self::to_bytes) wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let mut numbers = Numbers(bytes);
        let number: u64 = numbers.next("scheme number")?;
        let unknown =
            |field, number| Error::invalid(field, format!("{number} is unknown to this version"));
        let scheme = Scheme::find(|facts| u64::from(facts.number) == number)
            .ok_or_else(|| unknown("scheme number", number))?;
        let length = numbers.next("transfer length (F)")?;
        let symbol_size = numbers.next("symbol size (T)")?;
        let division: u32 = numbers.next("block division")?;
        let division = if division & 1 == 0 {
            Division::Largest(division >> 1)
        } else {
            Division::Blocks(division >> 1)
        };
        let repair = numbers.next("repair symbols")?;
        let mut code = Code::new(scheme);
        while !numbers.0.is_empty() {
            let number: u64 = numbers.next("setting number")?;
            let setting = *Setting::ALL
                .iter()
                .find(|&&setting| setting as u64 == number)
                .ok_or_else(|| unknown("setting number", number))?;
            let values = [code.list(setting), &[numbers.next(setting.name())?]].concat();
            code = code.with_list(setting, &values)?;
        }
        Self::new(Fields { code, length, symbol_size, division, repair })
    }
}

/// Unsigned LEB128 numbers of up to 56 bits.
struct Numbers<'a>(&'a [u8]);

impl Numbers<'_> {
    fn next<T: TryFrom<u64>>(&mut self, field: &'static str) -> Result<T> {
        let last = self.0.iter().take(8).position(|&byte| byte < 0x80);
        let last =
            last.ok_or_else(|| Error::invalid(field, "is cut short or too long in the OTI"))?;
        let (own, rest) = self.0.split_at(last + 1);
        self.0 = rest;
        let number = own.iter().rev().fold(0, |number, &byte| number << 7 | u64::from(byte & 0x7F));
        T::try_from(number)
            .map_err(|_| Error::invalid(field, format!("is {number}, which is too large")))
    }
}

/// As [`Oti::to_bytes`].
impl From<&Oti> for Vec<u8> {
    fn from(oti: &Oti) -> Self {
        oti.to_bytes()
    }
}

/// As [`Oti::from_bytes`].
impl TryFrom<&[u8]> for Oti {
    type Error = Error;

    fn try_from(bytes: &[u8]) -> Result<Self> {
        Self::from_bytes(bytes)
    }
}
