//! The ports that the calling thread owns.
//!
//! A terminated Worker runs no JavaScript clean-up, but its thread-local destructors do run: that
//! is what frees its timers and descriptors, and stops the reader after the last port.

use crate::error::{Error, Result};
use crate::port::Port;
use crate::reader::PortId;
use nix::unistd::Pid;
use std::cell::RefCell;

struct Owned {
    realm: i64,
    process: Pid,
    port: Port,
}

struct Ports(Vec<Owned>);

impl Drop for Ports {
    fn drop(&mut self) {
        // A forked child that calls exit() has no reader to join and no timers to delete.
        if self.0.iter().any(|owned| owned.process != Pid::this()) {
            std::mem::forget(std::mem::take(&mut self.0));
        }
    }
}

thread_local! {
    static PORTS: RefCell<Ports> = const { RefCell::new(Ports(Vec::new())) };
}

fn with_all<T>(action: impl FnOnce(&mut Vec<Owned>) -> Result<T>) -> Result<T> {
    PORTS
        .try_with(|ports| action(&mut ports.borrow_mut().0))
        .unwrap_or(Err(Error::INVALID))
}

/// `realm` names the isolate, or is zero if unknown. `--watch` and `deno test` run one isolate after
/// another on a thread, so ports of any other realm have been abandoned.
pub fn open(realm: i64) -> Result<PortId> {
    with_all(|ports| {
        ports.retain(|owned| realm == 0 || owned.realm == 0 || owned.realm == realm);
        let port = Port::open()?;
        let id = port.id();
        ports.push(Owned {
            realm,
            process: Pid::this(),
            port,
        });
        Ok(id)
    })
}

fn position(ports: &[Owned], id: PortId) -> Result<usize> {
    let found = ports.iter().position(|owned| owned.port.id() == id);
    found.ok_or(Error::INVALID)
}

pub fn remove(id: PortId) -> Result<Port> {
    with_all(|ports| Ok(ports.swap_remove(position(ports, id)?).port))
}

pub fn with<T>(id: PortId, action: impl FnOnce(&mut Port) -> Result<T>) -> Result<T> {
    with_all(|ports| {
        let index = position(ports, id)?;
        action(&mut ports[index].port)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_new_realm_frees_the_ports_of_the_last() {
        let (first, second) = (open(1).unwrap(), open(1).unwrap());
        assert_eq!(with(first, |_| Ok(())), Ok(()));
        open(2).unwrap();
        assert_eq!(with(first, |_| Ok(())), Err(Error::INVALID));
        assert_eq!(with(second, |_| Ok(())), Err(Error::INVALID));
    }

    #[test]
    fn a_port_means_nothing_on_another_thread() {
        let port = open(1).unwrap();
        let elsewhere = std::thread::spawn(move || with(port, |_| Ok(())));
        assert_eq!(elsewhere.join().unwrap(), Err(Error::INVALID));
    }
}
