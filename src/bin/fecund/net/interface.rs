//! A network interface, given by its name, one of its addresses or its number.

use std::net::{IpAddr, Ipv4Addr};

use anyhow::Result;

use crate::failure;

#[derive(Clone)]
pub(super) struct Interface(String);

impl From<String> for Interface {
    fn from(text: String) -> Self {
        Self(text.trim().into())
    }
}

impl Interface {
    pub(super) fn with_address(address: IpAddr) -> Self {
        Self(address.to_string())
    }

    /// One entry for each of its addresses.
    fn entries(&self) -> Result<Vec<if_addrs::Interface>> {
        let all = if_addrs::get_if_addrs()?;
        let is_meant = |entry: &&if_addrs::Interface| {
            entry.name == self.0
                || self.0.parse() == Ok(entry.ip())
                || entry.index.is_some_and(|index| self.0.parse() == Ok(index))
        };
        let Some(name) = all.iter().find(is_meant).map(|entry| entry.name.clone()) else {
            let mut names = Vec::from_iter(all.iter().map(|entry| &entry.name[..]));
            names.sort_unstable();
            names.dedup();
            return Err(failure::usage(format!(
                "--interface {:?} is not one of this machine's that have an address: {}",
                self.0,
                names.join(", ")
            )));
        };
        Ok(all.into_iter().filter(|entry| entry.name == name).collect())
    }

    /// IPv4 names an interface by its address.
    pub(super) fn address(&self) -> Result<Ipv4Addr> {
        if let Ok(address) = self.0.parse() {
            return Ok(address);
        }
        let address = self.entries()?.into_iter().find_map(|entry| match entry.ip() {
            IpAddr::V4(address) => Some(address),
            IpAddr::V6(_) => None,
        });
        address.ok_or_else(|| failure::usage(format!("--interface {} has no IPv4 address", self.0)))
    }

    /// IPv6 names it by its number.
    pub(super) fn index(&self) -> Result<u32> {
        match self.0.parse() {
            Ok(index) => Ok(index),
            Err(_) => Ok(self.entries()?.into_iter().find_map(|entry| entry.index).unwrap_or(0)),
        }
    }
}
