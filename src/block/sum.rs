//! Sums the terms of one symbol.

use fecund_kernels::Kernel;

/// Sums terms a batch at a time, without allocating.
pub(super) struct Sum<'a> {
    kernel: Kernel,
    output: &'a mut [u8],
    started: bool,
    sources: [&'a [u8]; 16],
    coefficients: [u8; 16],
    count: usize,
}

impl<'a> Sum<'a> {
    pub(super) fn new(kernel: Kernel, output: &'a mut [u8]) -> Self {
        Self { kernel, output, started: false, sources: [&[]; 16], coefficients: [0; 16], count: 0 }
    }

    pub(super) fn add(&mut self, source: &'a [u8], coefficient: u8) {
        if self.count == self.sources.len() {
            self.flush();
        }
        (self.sources[self.count], self.coefficients[self.count]) = (source, coefficient);
        self.count += 1;
    }

    pub(super) fn flush(&mut self) {
        let count = std::mem::take(&mut self.count);
        let (sources, coefficients) = (&self.sources[..count], &self.coefficients[..count]);
        let is_binary = coefficients.iter().all(|&coefficient| coefficient == 1);
        match (std::mem::replace(&mut self.started, true), is_binary) {
            (false, true) => self.kernel.xor(self.output, sources),
            (true, true) => self.kernel.xor_add(self.output, sources),
            (started, false) => {
                if !started {
                    self.output.fill(0);
                }
                self.kernel.dot_add(&mut [self.output], sources, coefficients);
            }
        }
    }
}
