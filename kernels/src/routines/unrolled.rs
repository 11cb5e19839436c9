//! Loops that are written out, for arrays of vectors.

/// Repeats `$body` for each of the numbers, so that arrays stay in registers. A debug build gets a
/// loop, since there each copy would take its own stack, a megabyte in all.
macro_rules! unrolled {
    ($i:ident in $($value:literal)* => $body:expr) => {{
        #[cfg(debug_assertions)]
        for $i in [$($value),*] {
            let $i: usize = $i;
            $body;
        }
        #[cfg(not(debug_assertions))]
        { $({ let $i: usize = $value; $body; })* }
    }};
    ($i:ident < $count:expr => $body:expr) => {
        unrolled!($i in 0 1 2 3 4 5 6 7 => if $i < $count { $body; })
    };
    ($i:ident => $body:expr) => { unrolled!($i in 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 => $body) };
}

pub(crate) use unrolled;
