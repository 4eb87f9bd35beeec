//! The connections that the calling thread owns.
//!
//! A terminated Worker runs no JavaScript clean-up, but its thread-local destructors do run: that
//! is what frees its timers and descriptors, and stops the reader after the last connection.

use crate::connection::Connection;
use crate::error::{Error, Result};
use crate::wake::reader::ConnectionId;
use nix::unistd::Pid;
use std::cell::RefCell;

struct Owned {
    realm: i64,
    process: Pid,
    connection: Connection,
}

struct Connections(Vec<Owned>);

impl Drop for Connections {
    fn drop(&mut self) {
        // A forked child that calls exit() has no reader to join and no timers to delete.
        if self.0.iter().any(|owned| owned.process != Pid::this()) {
            std::mem::forget(std::mem::take(&mut self.0));
        }
    }
}

thread_local! {
    static CONNECTIONS: RefCell<Connections> = const { RefCell::new(Connections(Vec::new())) };
}

fn with_all<T>(action: impl FnOnce(&mut Vec<Owned>) -> Result<T>) -> Result<T> {
    CONNECTIONS
        .try_with(|connections| action(&mut connections.borrow_mut().0))
        .unwrap_or(Err(Error::INVALID))
}

/// `realm` names the isolate, or is zero if unknown. `--watch` and `deno test` run one isolate after
/// another on a thread, so connections of any other realm have been abandoned.
pub fn open(realm: i64) -> Result<ConnectionId> {
    with_all(|connections| {
        connections.retain(|owned| realm == 0 || owned.realm == 0 || owned.realm == realm);
        let connection = Connection::open()?;
        let id = connection.id();
        connections.push(Owned {
            realm,
            process: Pid::this(),
            connection,
        });
        Ok(id)
    })
}

fn position(connections: &[Owned], id: ConnectionId) -> Result<usize> {
    let found = connections
        .iter()
        .position(|owned| owned.connection.id() == id);
    found.ok_or(Error::INVALID)
}

pub fn remove(id: ConnectionId) -> Result<Connection> {
    with_all(|connections| {
        Ok(connections
            .swap_remove(position(connections, id)?)
            .connection)
    })
}

pub fn with<T>(id: ConnectionId, action: impl FnOnce(&mut Connection) -> Result<T>) -> Result<T> {
    with_all(|connections| {
        let index = position(connections, id)?;
        action(&mut connections[index].connection)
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
        let connection = open(1).unwrap();
        let elsewhere = std::thread::spawn(move || with(connection, |_| Ok(())));
        assert_eq!(elsewhere.join().unwrap(), Err(Error::INVALID));
    }
}
