//! The two fields, as a planner needs them: logarithms, and the factors of an additive FFT.
//!
//! The points below `2^j` are a subspace. Its polynomial `s[j]` is zero on just those, and is one
//! at the point `2^j` (Lin, Chung and Han).

use std::sync::LazyLock;

use fecund_kernels::{gf256, gf65536};

/// Logarithms are taken modulo this. 255 divides it, so it serves both fields.
pub(super) const PERIOD: i32 = 65_535;

/// The logarithm of a field element, from 0 to just below [`PERIOD`].
pub(super) type Log = u16;

#[inline]
pub(super) fn reduced(log: i32) -> Log {
    log.rem_euclid(PERIOD) as Log
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Field {
    /// GF(256). A point is its element.
    Bytes,
    /// GF(2^16). A point is the [number](gf65536) of its element.
    Words,
}

struct WordTables {
    /// By point.
    logs: Vec<Log>,
    powers: Vec<u16>,
}

static WORD_TABLES: LazyLock<WordTables> = LazyLock::new(|| {
    let products: [[u16; 256]; 2] = [0, 8].map(|shift| {
        std::array::from_fn(|byte| gf65536::mul((byte as u16) << shift, gf65536::GENERATOR))
    });
    let mut tables = WordTables { logs: vec![0; 1 << 16], powers: vec![1; 1 << 16] };
    let mut power = 1;
    for log in 0..PERIOD as Log {
        tables.powers[usize::from(log)] = power;
        tables.logs[usize::from(gf65536::number(power))] = log;
        power = products[0][usize::from(power & 255)] ^ products[1][usize::from(power >> 8)];
    }
    tables
});

/// Each `s[j]` of GF(256) at every point, and its derivative, which is a constant.
static BYTE_SUBSPACES: ([[u8; 256]; 8], [u8; 8]) = {
    let mut values = [[0; 256]; 8];
    let mut slopes = [1; 8];
    let mut i = 0;
    while i < 8 * 256 {
        let level = i / 256;
        let point = i % 256;
        values[level][point] = point as u8;
        if level > 0 {
            let own = values[level - 1][point];
            let unit = values[level - 1][1 << level];
            let norm = gf256::inv(gf256::mul(unit, unit ^ 1));
            values[level][point] = gf256::mul(gf256::mul(own, own ^ 1), norm);
            slopes[level] = gf256::mul(slopes[level - 1], norm);
        }
        i += 1;
    }
    (values, slopes)
};

impl Field {
    /// The logarithm of a point's element. That of zero is 0.
    #[inline]
    pub(super) fn log(self, point: u16) -> i32 {
        match self {
            Self::Bytes => gf256::log(point as u8) as i32,
            Self::Words => WORD_TABLES.logs[usize::from(point)].into(),
        }
    }

    #[inline]
    pub(super) fn exp(self, log: Log) -> u16 {
        match self {
            Self::Bytes => gf256::exp(log.into()).into(),
            Self::Words => WORD_TABLES.powers[usize::from(log)],
        }
    }

    /// The element `s[level](point)`. In a Cantor basis that is a shift of the number.
    #[inline]
    pub(super) fn subspace(self, level: u32, point: u32) -> u16 {
        match self {
            Self::Bytes => BYTE_SUBSPACES.0[level as usize][point as usize].into(),
            Self::Words => gf65536::element((point >> level) as u16),
        }
    }

    /// The derivative of each `s[j]`, at `j % 8`.
    pub(super) fn slopes(self) -> [u8; 8] {
        match self {
            Self::Bytes => BYTE_SUBSPACES.1,
            Self::Words => [1; 8],
        }
    }

    /// The logarithm of `s'[level] / s[level](point)`, for a point outside the subspace.
    pub(super) fn log_of_slope_over_value(self, level: u32, point: u32) -> i32 {
        match self {
            Self::Bytes => {
                self.log(self.slopes()[level as usize].into())
                    - self.log(self.subspace(level, point))
            }
            Self::Words => -self.log((point >> level) as u16),
        }
    }
}
