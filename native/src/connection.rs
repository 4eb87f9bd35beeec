//! All that the library keeps for one JavaScript thread. It is used on that thread alone.

use crate::clock::{Clock, FARTHEST_TIME, MILLISECOND, Nanos};
use crate::error::{Error, Result};
use crate::id_map::{IdMap, unused_id};
use crate::timers::itimer_kind::Kind;
use crate::timers::posix_timer::Expiry;
use crate::timers::table::Timers;
use crate::tuning::direct_wake::{DirectWake, close_abandoned};
use crate::tuning::reminders;
use crate::tuning::scheduling::Tuning;
use crate::tuning::slice::AutomaticSlice;
use crate::wake::lead::{Lead, Planner};
use crate::wake::mailbox::{Mailbox, TimerId};
use crate::wake::node_api::ThreadsafeFunction;
use crate::wake::reader::Reader;
use crate::wake::routes::ConnectionId;
use crate::wake::wait;
use crate::watchdog::{Action, Settings, Watchdog};
use nix::sched::CpuSet;
use std::os::fd::OwnedFd;
use std::sync::Arc;

/// A final spin is far shorter. If its deadline is this far off, the clock has just been set back.
const LONGEST_FINAL_SPIN: Nanos = MILLISECOND;

pub struct Connection {
    pub id: ConnectionId,
    pub timers: Timers,
    pub watchdogs: IdMap<Watchdog>,
    pub mailbox: Arc<Mailbox>,
    reader: Arc<Reader>,
    has_doorbell: bool,
    /// A blocked thread wakes sooner than an event loop does, so each has a planner of its own.
    awaiting: Planner,
    blocking: Planner,
    /// Says which planner the next spin reports its latency to.
    spin_follows_block: bool,
    /// It lies on top of `automatic_slice`, so it is declared first, and dropped first.
    tuning: Option<Tuning>,
    automatic_slice: Option<AutomaticSlice>,
    direct: Option<DirectWake>,
}

impl Connection {
    pub fn open() -> Result<Self> {
        close_abandoned();
        let (mailbox, reader) = (Arc::<Mailbox>::default(), Reader::shared()?);
        let id = reader.attach(Arc::clone(&mailbox))?;
        Ok(Self {
            id,
            timers: Timers::new(id, Arc::clone(&mailbox), Arc::clone(&reader)),
            watchdogs: IdMap::default(),
            mailbox,
            reader,
            has_doorbell: false,
            awaiting: Planner::default(),
            blocking: Planner::default(),
            spin_follows_block: false,
            tuning: None,
            automatic_slice: None,
            direct: None,
        })
    }

    /// Only once. The doorbell does not keep the process alive until it is told to.
    pub fn install_doorbell(
        &mut self,
        create: impl FnOnce() -> Result<ThreadsafeFunction>,
    ) -> Result<()> {
        if std::mem::replace(&mut self.has_doorbell, true) {
            return Err(Error::INVALID);
        }
        self.mailbox.doorbell.replace(Some(create()?));
        self.keep_alive(false);
        Ok(())
    }

    pub fn keep_alive(&self, is_wanted: bool) {
        // SAFETY: a connection never leaves its thread, which is where its doorbell was created.
        unsafe { self.mailbox.doorbell.keep_alive(is_wanted) };
    }

    /// Unlike a drop, this releases the doorbell, which would otherwise keep two of Deno's
    /// descriptors open. It needs an isolate whose teardown has not finished.
    pub fn close(self) {
        if let Some(function) = self.mailbox.doorbell.replace(None) {
            function.release();
        }
    }

    /// Arms the timer so that the thread is running when `clock` reaches `target`. Returns true,
    /// and arms nothing, if that is so near that the thread should stay awake.
    pub fn wake_by(
        &mut self,
        timer: TimerId,
        clock: Clock,
        target: Nanos,
        lead: Lead,
    ) -> Result<bool> {
        let on_monotonic = self.timers.clock_of(timer)? != clock;
        if target < 0 || clock.counts_cpu() || (on_monotonic && clock != Clock::MONOTONIC) {
            return Err(Error::INVALID);
        }
        if target > FARTHEST_TIME {
            return self.timers.disarm(timer).map(|()| false);
        }
        let now = clock.now()?;
        let Some(wake_at) = self.awaiting.plan(clock, now, target, lead) else {
            return Ok(true);
        };
        let Some(direct) = &mut self.direct else {
            return self
                .timers
                .arm(timer, wake_at, on_monotonic, 0)
                .map(|()| false);
        };
        let replaced = direct.schedule(clock, timer, wake_at - now)?;
        let first = direct.reader_time(wake_at, target);
        if let Some(other) = replaced.filter(|&other| other != timer) {
            self.stop_and_post(other);
        }
        self.mailbox.reminders.renew();
        let expiry = match on_monotonic {
            true => Expiry::RepeatingAfter((first - now).max(1), reminders::INTERVAL),
            false => Expiry::Repeating(first, reminders::INTERVAL),
        };
        self.timers.set(timer, expiry).map(|()| false)
    }

    /// Ends a tuned thread's repeating timer. The post has JavaScript arm it again if need be.
    fn stop_and_post(&mut self, timer: TimerId) {
        // It may have been deleted since.
        if self.timers.disarm(timer).is_ok() {
            self.mailbox.post(timer);
        }
    }

    /// Sleeps towards `target` as [`wait::sleep_towards`] does. Returns true if it is now so near
    /// that the thread should stay awake.
    pub fn block(&mut self, clock: Clock, target: Nanos, limit: Nanos, lead: Lead) -> Result<bool> {
        if target < 0 || limit < 0 {
            return Err(Error::INVALID);
        }
        if clock.counts_cpu() || target == Nanos::MAX {
            return wait::sleep_towards(clock, target, limit).map(|()| false);
        }
        let Some(wake_at) = self.blocking.plan(clock, clock.now()?, target, lead) else {
            return Ok(true);
        };
        wait::sleep_towards(clock, wake_at, limit)?;
        let now = clock.now()?;
        self.spin_follows_block =
            now >= wake_at && self.blocking.plan(clock, now, target, lead).is_none();
        Ok(self.spin_follows_block)
    }

    /// Spins until `deadline`, and returns the clock. One that `yields` stops for any news.
    pub fn spin(&mut self, clock: Clock, deadline: Nanos, yields: bool) -> Result<Nanos> {
        if deadline < 0 || clock.counts_cpu() {
            return Err(Error::INVALID);
        }
        let now = clock.now()?;
        match std::mem::take(&mut self.spin_follows_block) {
            true => self.blocking.arrive(clock, now),
            false => self.awaiting.arrive(clock, now),
        }
        if !yields && deadline - now > LONGEST_FINAL_SPIN {
            return Ok(now);
        }
        wait::spin(clock, now, deadline, || yields && self.mailbox.has_news())
    }

    /// See [`crate::wake::high_water`].
    pub fn mark(&self, clock: Clock, deadline: Nanos, is_wanted: bool) -> Result<()> {
        if clock.counts_cpu() || deadline < 0 {
            return Err(Error::INVALID);
        }
        if !is_wanted {
            self.mailbox.high_water().unmark(clock, deadline);
            return Ok(());
        }
        self.mailbox.high_water().mark(clock, deadline);
        match deadline - clock.now()? {
            ..=0 => Ok(()),
            delay => self.reader.look_within(delay),
        }
    }

    pub fn watch_steps(&self, is_wanted: bool) -> Result<()> {
        self.reader.watch_steps(self.id, is_wanted)?;
        while !is_wanted && self.mailbox.take_step().is_some() {}
        Ok(())
    }

    /// Timers and watchdogs are posted to one mailbox, so they share their ids.
    fn unused_id(&self) -> TimerId {
        let mut ids = std::iter::repeat_with(|| unused_id(&self.watchdogs));
        ids.find(|&id| self.timers.clock_of(id).is_err())
            .unwrap_or_default()
    }

    pub fn create_timer(&mut self, clock: Clock) -> Result<TimerId> {
        let id = self.unused_id();
        self.timers.create(id, clock).map(|()| id)
    }

    pub fn create_itimer(&mut self, kind: Kind) -> Result<TimerId> {
        let id = self.unused_id();
        self.timers.create_itimer(id, kind).map(|()| id)
    }

    /// If it `is_auto`, its id is posted whenever it wants feeding.
    pub fn watch(
        &mut self,
        limit: Nanos,
        action: Action,
        name: String,
        is_auto: bool,
    ) -> Result<TimerId> {
        let id = self.unused_id();
        let feeder = is_auto.then(|| (Arc::clone(&self.mailbox), id));
        let cpus = self.tuning.as_ref().and_then(Tuning::original_cpus);
        let watchdog = Watchdog::start(Settings {
            limit,
            action,
            name,
            feeder,
            cpus,
        })?;
        self.watchdogs.insert(id, watchdog);
        Ok(id)
    }

    pub fn watchdog(&self, id: TimerId) -> Result<&Watchdog> {
        self.watchdogs.get(&id).ok_or(Error::INVALID)
    }

    /// See [`Tuning::change`].
    pub fn tune(&mut self, priority: Option<u32>, cpus: Option<CpuSet>) -> Result<bool> {
        let is_short = match &mut self.tuning {
            Some(tuning) => tuning.change(priority, cpus)?,
            None => {
                let mut tuning = Tuning::new();
                let is_short = tuning.change(priority, cpus)?;
                self.tuning = Some(tuning);
                is_short
            }
        };
        self.watchdogs.values_mut().for_each(Watchdog::stay_ahead);
        Ok(is_short)
    }

    /// Ends what [`Self::tune`] did. If an automatic slice `is_wanted`, the thread gets one where
    /// that is harmless, and keeps it. Returns whether it has one.
    pub fn untune(&mut self, is_wanted: bool) -> bool {
        if self.tuning.take().is_some() {
            self.watchdogs.values_mut().for_each(Watchdog::stay_ahead);
        }
        if is_wanted && self.automatic_slice.is_none() {
            self.automatic_slice = AutomaticSlice::take();
        }
        self.automatic_slice.is_some()
    }

    /// Returns the descriptor for the event loop to watch. See [`crate::tuning::direct_wake`].
    pub fn open_direct(&mut self) -> Result<OwnedFd> {
        let (direct, descriptor) = DirectWake::open()?;
        self.direct = Some(direct);
        Ok(descriptor)
    }

    pub fn close_direct(&mut self) {
        for timer in self.direct.take().iter().flat_map(DirectWake::timers) {
            self.stop_and_post(timer);
        }
    }

    /// See [`DirectWake::abandon`].
    pub fn abandon_direct(&mut self) {
        if let Some(direct) = self.direct.take() {
            direct.abandon();
        }
    }

    /// The event loop has seen that descriptor fire. Does what the reader would have done.
    pub fn post_direct(&mut self) -> Result<()> {
        while let Some(timer) = self
            .direct
            .as_mut()
            .map_or(Ok(None), DirectWake::take_due)?
        {
            self.stop_and_post(timer);
        }
        Ok(())
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.mailbox.doorbell.replace(None);
        self.reader.detach(self.id);
        self.abandon_direct();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::timers::task::State;

    fn next_posted(connection: &mut Connection) -> Vec<TimerId> {
        let limit = Clock::MONOTONIC.now().unwrap() + 30_000 * MILLISECOND;
        connection.spin(Clock::MONOTONIC, limit, true).unwrap();
        std::iter::from_fn(|| connection.mailbox.take().unwrap()).collect()
    }

    #[test]
    fn an_expiry_reaches_its_own_connection_and_is_not_early() {
        let (mut connection, other) = (Connection::open().unwrap(), Connection::open().unwrap());
        let timer = connection.create_timer(Clock::MONOTONIC).unwrap();
        let deadline = Clock::MONOTONIC.now().unwrap() + 5 * MILLISECOND;
        connection.timers.arm(timer, deadline, false, 0).unwrap();
        assert_eq!(next_posted(&mut connection), [timer]);
        assert!(Clock::MONOTONIC.now().unwrap() >= deadline);
        assert_eq!(connection.timers.inspect(timer), Ok((0, 0)));
        assert_eq!(other.mailbox.take(), Ok(None));
    }

    #[test]
    fn a_monotonic_deadline_on_the_realtime_clock_is_a_delay() {
        let mut connection = Connection::open().unwrap();
        let timer = connection.create_timer(Clock::REALTIME).unwrap();
        let hour = 3_600_000 * MILLISECOND;
        connection
            .timers
            .arm(timer, Clock::MONOTONIC.now().unwrap() + hour, true, 0)
            .unwrap();
        let (left, _) = connection.timers.inspect(timer).unwrap();
        assert!(hour / 2 < left && left <= hour);
    }

    #[test]
    fn nothing_is_armed_for_a_deadline_that_never_comes() {
        let mut connection = Connection::open().unwrap();
        for clock in [Clock::MONOTONIC, Clock::REALTIME] {
            let timer = connection.create_timer(clock).unwrap();
            for never in [Nanos::MAX, FARTHEST_TIME + 1] {
                connection
                    .timers
                    .arm(timer, FARTHEST_TIME, false, 0)
                    .unwrap();
                assert_ne!(connection.timers.inspect(timer), Ok((0, 0)));
                assert_eq!(
                    connection.wake_by(timer, clock, never, Lead::Usual),
                    Ok(false)
                );
                assert_eq!(connection.timers.inspect(timer), Ok((0, 0)));
                connection.timers.arm(timer, never, false, 0).unwrap();
                assert_eq!(connection.timers.inspect(timer), Ok((0, 0)));
            }
        }
    }

    #[test]
    fn the_patrol_finds_that_a_watched_thread_has_ended() {
        let mut connection = Connection::open().unwrap();
        let (send_clock, clock) = std::sync::mpsc::channel();
        let (finish, finished) = std::sync::mpsc::channel::<()>();
        let thread = std::thread::spawn(move || {
            send_clock.send(Clock::of_this_thread().unwrap()).unwrap();
            finished.recv().unwrap_err();
        });
        let timer = connection.create_timer(clock.recv().unwrap()).unwrap();
        let state = |c: &Connection| c.timers.task_of(timer).unwrap().observe().state;
        assert!(state(&connection) == State::Running);
        connection.timers.arm(timer, Nanos::MAX, false, 0).unwrap();
        connection.timers.patrol(timer, true).unwrap();
        drop(finish);
        thread.join().unwrap();
        assert_eq!(next_posted(&mut connection), [timer]);
        while state(&connection) != State::Ended {
            std::thread::yield_now();
        }
    }
}
