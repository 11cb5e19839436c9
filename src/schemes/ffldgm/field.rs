//! FireFort-LDGM's parameters as the 64-bit private field of an AL-FEC message (ISO/IEC 23008-10
//! clause 9.2.2).

use crate::error::{Error, Result};
use crate::schemes::{Code, Scheme, Setting};

/// Each setting's lowest bit, its width, and what is taken off its value. The five reserved bits
/// and the last, private byte are written as zeros and not read.
const LAYOUT: [(Setting, u32, u32, u32); 9] = [
    (Setting::N1, 56, 8, 3),
    (Setting::N2, 48, 8, 4),
    (Setting::HeavyShare, 40, 8, 0),
    (Setting::Division, 32, 8, 1),
    (Setting::FieldEntries, 24, 8, 0),
    (Setting::MotherColumns, 20, 4, 9),
    (Setting::MotherRows, 16, 4, 4),
    (Setting::RateAdaptive, 10, 1, 0),
    (Setting::GirthLevel, 8, 2, 0),
];

impl Code {
    /// A FireFort-LDGM code's settings as the 64-bit field that MMT signals them in.
    pub fn to_ff_ldgm_field(&self) -> Result<[u8; 8]> {
        if self.scheme() != Scheme::FfLdgm {
            return Err(Error::Unsupported {
                scheme: self.scheme(),
                feature: "FireFort-LDGM parameter field",
            });
        }
        let fields = LAYOUT
            .map(|(setting, shift, _, least)| u64::from(self.value(setting) - least) << shift);
        Ok(fields.iter().sum::<u64>().to_be_bytes())
    }

    /// The FireFort-LDGM code that such a field describes.
    pub fn from_ff_ldgm_field(field: [u8; 8]) -> Result<Self> {
        let code = LAYOUT.into_iter().try_fold(
            Self::new(Scheme::FfLdgm),
            |code, (setting, shift, width, least)| {
                code.with(
                    setting,
                    least + (u64::from_be_bytes(field) >> shift) as u32 % (1 << width),
                )
            },
        );
        code.map(Self::normalised)
    }
}
