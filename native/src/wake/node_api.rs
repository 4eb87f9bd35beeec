//! The few Node-API functions that the doorbell needs.
//!
//! They are looked up in the running program, so the library also loads where they are absent.

use crate::error::{Call, Error, Result};
use libc::{c_char, c_int, c_void};
use nix::errno::Errno;
use std::ffi::CStr;
use std::ptr::{null, null_mut};
use std::sync::OnceLock;

/// An environment, a value or a call's arguments. Only Deno looks inside.
pub type Handle = *mut c_void;
pub type Callback = unsafe extern "C" fn(env: Handle, call: Handle) -> Handle;
pub type CleanupHook = extern "C" fn(*mut c_void);

const REFUSED: Error = Call::NodeApi.failed(Errno::ENOSYS);
const NONBLOCKING: c_int = 0;
const RELEASE: c_int = 0;

macro_rules! functions {
    ($($name:ident($($parameter:ty),*);)*) => {
        struct Functions {
            $($name: unsafe extern "C" fn($($parameter),*) -> c_int,)*
        }

        fn find_all() -> Option<Functions> {
            Some(Functions {
                $($name: {
                    let name = concat!(stringify!($name), "\0").as_ptr().cast();
                    // SAFETY: the name ends with a zero byte.
                    let address = unsafe { libc::dlsym(libc::RTLD_DEFAULT, name) };
                    type Found = Option<unsafe extern "C" fn($($parameter),*) -> c_int>;
                    // SAFETY: null becomes `None`, and Node-API fixes the signature of each name.
                    unsafe { std::mem::transmute::<*mut c_void, Found>(address) }?
                },)*
            })
        }
    };
}

functions! {
    napi_add_env_cleanup_hook(Handle, CleanupHook, *mut c_void);
    napi_call_threadsafe_function(Handle, *mut c_void, c_int);
    napi_create_function(Handle, *const c_char, usize, Callback, *mut c_void, *mut Handle);
    napi_create_int32(Handle, i32, *mut Handle);
    napi_create_string_utf8(Handle, *const c_char, usize, *mut Handle);
    napi_create_threadsafe_function(
        Handle, Handle, Handle, Handle, usize, usize,
        *mut c_void, *const c_void, *mut c_void, *const c_void, *mut Handle
    );
    napi_get_cb_info(Handle, Handle, *mut usize, *mut Handle, *mut Handle, *mut *mut c_void);
    napi_get_value_uint32(Handle, Handle, *mut u32);
    napi_ref_threadsafe_function(Handle, Handle);
    napi_release_threadsafe_function(Handle, c_int);
    napi_unref_threadsafe_function(Handle, Handle);
}

fn check(status: c_int) -> Result<()> {
    (status == 0).then_some(()).ok_or(REFUSED)
}

/// An isolate, during a call from it. The values that it hands out last only for that call.
#[derive(Clone, Copy)]
pub struct Env {
    handle: Handle,
    api: &'static Functions,
}

impl Env {
    /// # Safety
    /// `handle` must be the environment of the call from Deno that is running. Every handle that
    /// is given to a method must belong to that call.
    pub unsafe fn new(handle: Handle) -> Result<Self> {
        static FUNCTIONS: OnceLock<Option<Functions>> = OnceLock::new();
        let api = FUNCTIONS.get_or_init(find_all).as_ref().ok_or(REFUSED)?;
        Ok(Self { handle, api })
    }

    pub fn function(self, name: &CStr, callback: Callback) -> Result<Handle> {
        let (create, mut value) = (self.api.napi_create_function, null_mut());
        let (text, length) = (name.as_ptr(), name.count_bytes());
        // SAFETY: the name is live for its length, and `value` is a valid place for the result.
        check(unsafe { create(self.handle, text, length, callback, null_mut(), &mut value) })?;
        Ok(value)
    }

    pub fn integer(self, number: i32) -> Result<Handle> {
        let mut value = null_mut();
        // SAFETY: `value` is a valid place for the result.
        check(unsafe { (self.api.napi_create_int32)(self.handle, number, &mut value) })?;
        Ok(value)
    }

    /// The arguments of a call that takes an id and one other value.
    pub fn id_and_value(self, call: Handle) -> Result<(u32, Handle)> {
        let (mut count, mut values, mut id) = (2, [null_mut(); 2], 0);
        let (read, out) = (self.api.napi_get_cb_info, values.as_mut_ptr());
        // SAFETY: `values` has room for `count` handles, and the last two results are optional.
        check(unsafe { read(self.handle, call, &mut count, out, null_mut(), null_mut()) })?;
        // SAFETY: Node-API fills in a missing argument, and `id` is a valid place for the result.
        check(unsafe { (self.api.napi_get_value_uint32)(self.handle, values[0], &mut id) })?;
        Ok((id, values[1]))
    }

    /// Calls `hook` on this thread when the isolate is torn down.
    pub fn on_teardown(self, hook: CleanupHook, argument: *mut c_void) -> Result<()> {
        // SAFETY: the hook's code is never unloaded, and Deno only passes the argument on.
        check(unsafe { (self.api.napi_add_env_cleanup_hook)(self.handle, hook, argument) })
    }

    /// # Safety
    /// The result must be released by a hook from [`Env::on_teardown`], if not before.
    pub unsafe fn threadsafe(self, function: Handle) -> Result<ThreadsafeFunction> {
        let (mut name, mut handle, label) = (null_mut(), null_mut(), c"ktimer");
        let (env, text, length) = (self.handle, label.as_ptr(), label.count_bytes());
        // SAFETY: the label is live for its length, and `name` is a valid place for the result.
        check(unsafe { (self.api.napi_create_string_utf8)(env, text, length, &mut name) })?;
        let (create, none) = (self.api.napi_create_threadsafe_function, null_mut());
        let out = &raw mut handle;
        // SAFETY: it asks for an unbounded queue and one owner. Every null is an optional part.
        check(unsafe {
            create(
                env,
                function,
                none,
                name,
                0,
                1,
                none,
                null(),
                none,
                null(),
                out,
            )
        })?;
        Ok(ThreadsafeFunction { env: self, handle })
    }
}

/// A JavaScript function that any thread can ask the event loop to call. Its owner must
/// release it by the time that its isolate is torn down.
pub struct ThreadsafeFunction {
    env: Env,
    handle: Handle,
}

// SAFETY: Node-API lets any thread call and release it. `keep_alive` is unsafe for this reason.
unsafe impl Send for ThreadsafeFunction {}
// SAFETY: as above.
unsafe impl Sync for ThreadsafeFunction {}

impl ThreadsafeFunction {
    pub fn call(&self) {
        let call = self.env.api.napi_call_threadsafe_function;
        // SAFETY: it has not been released. With an unbounded queue the call is not refused.
        unsafe { call(self.handle, null_mut(), NONBLOCKING) };
    }

    pub fn release(self) {
        // SAFETY: this is the one owner, and it is consumed.
        unsafe { (self.env.api.napi_release_threadsafe_function)(self.handle, RELEASE) };
    }

    /// # Safety
    /// Only on the thread that created it.
    pub unsafe fn keep_alive(&self, is_wanted: bool) {
        let set = match is_wanted {
            true => self.env.api.napi_ref_threadsafe_function,
            false => self.env.api.napi_unref_threadsafe_function,
        };
        // SAFETY: it has not been released, and the thread is the caller's promise.
        unsafe { set(self.env.handle, self.handle) };
    }
}
