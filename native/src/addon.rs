//! The library as a Node-API addon. Its one export gives a connection its doorbell.

use crate::connection::Connection;
use crate::error::{Result, guard};
use crate::registry;
use crate::wake::node_api::{Env, Handle, ThreadsafeFunction};
use libc::c_void;
use std::ptr::{null_mut, without_provenance_mut};

/// `process.dlopen` calls this, and takes the result as the module's exports.
///
/// # Safety
/// Only Node-API may call it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn napi_register_module_v1(env: Handle, exports: Handle) -> Handle {
    // SAFETY: this is the call from Deno that `env` belongs to.
    let env = unsafe { Env::new(env) };
    env.and_then(register).unwrap_or(exports)
}

fn register(env: Env) -> Result<Handle> {
    let function = env.function(c"attach", attach)?;
    release_at_teardown(env, function)?;
    Ok(function)
}

/// Deno keeps two descriptors of an ended Worker open for any addon that it loaded, unless that
/// releases a thread-safe function at teardown. A Worker that only reads a clock has no doorbell
/// to release, so this makes one that is never called.
fn release_at_teardown(env: Env, function: Handle) -> Result<()> {
    extern "C" fn release(spare: *mut c_void) {
        // SAFETY: this is the box from below, and Deno calls a hook once.
        unsafe { Box::from_raw(spare.cast::<ThreadsafeFunction>()) }.release();
    }
    // SAFETY: the hook releases it. Without the hook it is never used again.
    let spare = unsafe { env.threadsafe(function) }?;
    // SAFETY: this is the thread that has just created it.
    unsafe { spare.keep_alive(false) };
    env.on_teardown(release, Box::into_raw(Box::new(spare)).cast())
}

/// `attach(connection, onRing)` returns a status, as the functions of the ABI do.
unsafe extern "C" fn attach(env: Handle, call: Handle) -> Handle {
    // SAFETY: this is the call from Deno that `env` and `call` belong to.
    let Ok(env) = (unsafe { Env::new(env) }) else {
        return null_mut();
    };
    let status = guard(|| install_doorbell(env, call).map(|()| 0));
    env.integer(status).unwrap_or(null_mut())
}

fn install_doorbell(env: Env, call: Handle) -> Result<()> {
    let (id, on_ring) = env.id_and_value(call)?;
    registry::with(id, |connection| {
        connection.install_doorbell(|| {
            // First, so that no doorbell is ever without its hook.
            env.on_teardown(on_teardown, without_provenance_mut(id as usize))?;
            // SAFETY: that hook releases it.
            unsafe { env.threadsafe(on_ring) }
        })
    })
}

extern "C" fn on_teardown(id: *mut c_void) {
    // The connection may have been closed already.
    guard(|| {
        registry::remove(id.addr() as u32)
            .map(Connection::close)
            .map(|()| 0)
    });
}
