//! The connections that the calling thread owns.
//!
//! A terminated Worker or a restarted program runs no JavaScript clean-up. Its connections are
//! freed by the isolate's teardown hook, or failing that when the thread ends.

use crate::connection::Connection;
use crate::error::{Error, Result};
use crate::wake::routes::ConnectionId;
use nix::unistd::Pid;
use std::cell::RefCell;

struct Owned {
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
        .try_with(|all| action(&mut all.borrow_mut().0))
        .unwrap_or(Err(Error::INVALID))
}

pub fn open() -> Result<ConnectionId> {
    with_all(|all| {
        let (process, connection) = (Pid::this(), Connection::open()?);
        let id = connection.id;
        all.push(Owned {
            process,
            connection,
        });
        Ok(id)
    })
}

fn position(all: &[Owned], id: ConnectionId) -> Result<usize> {
    let found = all.iter().position(|owned| owned.connection.id == id);
    found.ok_or(Error::INVALID)
}

pub fn remove(id: ConnectionId) -> Result<Connection> {
    with_all(|all| Ok(all.swap_remove(position(all, id)?).connection))
}

pub fn with<T>(id: ConnectionId, action: impl FnOnce(&mut Connection) -> Result<T>) -> Result<T> {
    with_all(|all| {
        let index = position(all, id)?;
        action(&mut all[index].connection)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_connection_means_nothing_on_another_thread() {
        let connection = open().unwrap();
        let elsewhere = std::thread::spawn(move || with(connection, |_| Ok(())));
        assert_eq!(elsewhere.join().unwrap(), Err(Error::INVALID));
    }
}
