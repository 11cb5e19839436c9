//! Sums over the rows of a table.

use std::array;

use fecund_kernels::{Kernel, Rows};

use crate::{Guarded, Random, lengths, naive_mul_add};

fn check<const G: usize>(random: &mut Random, len: usize) {
    let stride = len + random.below(3);
    let table = random.input(4 * stride + len);
    let numbers = Vec::from_iter((0..random.below(6)).map(|_| random.below(5) as u32));
    let coefficients: [_; G] = array::from_fn(|_| random.bytes(numbers.len()));
    let before: [_; G] = array::from_fn(|_| random.buffer(len));
    let mut expected = before.clone();
    for (output, coefficients) in expected.iter_mut().zip(&coefficients) {
        for (&number, &coefficient) in numbers.iter().zip(coefficients) {
            naive_mul_add(output.get_mut(), &table.get()[number as usize * stride..], coefficient);
        }
    }
    let is_backwards = random.below(2) == 1;
    let rows = Rows { table: table.get(), stride, numbers: &numbers, is_backwards };
    for kernel in Kernel::available() {
        let mut results = before.clone();
        let outputs = results.each_mut().map(Guarded::get_mut);
        kernel.add_row_sums(outputs, rows, coefficients.each_ref().map(Vec::as_slice));
        assert_eq!(results, expected, "{kernel}, {G} x {len}, {numbers:?}");
    }
}

#[test]
fn sums_of_every_shape() {
    let mut random = Random(9);
    for len in lengths().chain((258..1500).step_by(31)) {
        check::<1>(&mut random, len);
        check::<2>(&mut random, len);
        check::<4>(&mut random, len);
    }
}

#[test]
#[should_panic = "no such row"]
fn a_row_past_the_table_is_refused() {
    let rows = Rows { table: &[0; 19], stride: 10, numbers: &[0, 1], is_backwards: false };
    Kernel::best().add_row_sums([&mut [0; 10]], rows, [&[1, 1]]);
}
