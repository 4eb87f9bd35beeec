//! Whether a CPU quota may be holding a thread back.
//!
//! The kernel throttles each CPU on its own, and a period can fall wholly within one wait. So the
//! watchdog's thread may be on time while the watched one is throttled. A throttled thread shows
//! as runnable, and under a quota that is the best sign there is. What cannot be read means no.

use std::fs;
use std::path::{Path, PathBuf};

/// Where cgroup v2 and v1 are usually mounted, and the file that holds a group's quota.
const V2: (&str, &str) = ("/sys/fs/cgroup", "cpu.max");
const V1: (&str, &str) = ("/sys/fs/cgroup/cpu", "cpu.cfs_quota_us");

/// A thread's folder in /proc.
pub struct ThreadFolder(Option<PathBuf>);

impl ThreadFolder {
    pub fn of_this_thread() -> Self {
        let link = fs::read_link("/proc/thread-self");
        Self(link.ok().map(|link| Path::new("/proc").join(link)))
    }

    pub fn may_be_throttled(&self) -> bool {
        self.0.as_ref().is_some_and(|folder| {
            is_runnable(&read(folder.join("stat")))
                && quota_files(&read(folder.join("cgroup"))).any(|file| is_quota(&read(file)))
        })
    }
}

fn read(path: PathBuf) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned()
}

fn is_runnable(stat: &str) -> bool {
    (stat.rsplit_once(')')).is_some_and(|(_, after_name)| after_name.starts_with(" R"))
}

/// Those of the thread's group and of every group above it. In a container, the topmost is the
/// container's own.
fn quota_files(memberships: &str) -> impl Iterator<Item = PathBuf> {
    let groups = memberships.lines().filter_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(":/")?;
        match controllers {
            "" => Some((V2, group)),
            _ => (controllers.split(',').any(|name| name == "cpu")).then_some((V1, group)),
        }
    });
    groups.flat_map(|((mount, file), group)| {
        (Path::new(group).ancestors()).map(move |group| Path::new(mount).join(group).join(file))
    })
}

/// No quota reads as "max" or as -1.
fn is_quota(setting: &str) -> bool {
    setting.starts_with(|first: char| first.is_ascii_digit())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quota_of_every_group_above_is_looked_at() {
        let files: Vec<_> = quota_files("3:cpuset:/x\n2:cpu,cpuacct:/a\n0::/b/c:d\n").collect();
        let expected = [
            "cpu/a/cpu.cfs_quota_us",
            "cpu/cpu.cfs_quota_us",
            "b/c:d/cpu.max",
            "b/cpu.max",
            "cpu.max",
        ];
        assert_eq!(files, expected.map(|file| Path::new(V2.0).join(file)));
    }

    #[test]
    fn only_a_number_is_a_quota() {
        let settings = ["25000 100000\n", "25000\n", "max 100000\n", "-1\n", ""];
        assert_eq!(settings.map(is_quota), [true, true, false, false, false]);
    }

    #[test]
    fn the_state_follows_an_awkward_command_name() {
        let stats = ["7 (a) S) R 1", "7 (a) R) S 1", ""];
        assert_eq!(stats.map(is_runnable), [true, false, false]);
    }
}
