//! The memory quota of a container, as Linux's control groups set it.
//!
//! Linux grants memory first and enforces a quota later, by killing the process. So it is read.

use std::fs::read_to_string;
use std::path::Path;
use std::sync::LazyLock;

/// The bytes that this process may still take under its quota, if it has one.
pub(crate) fn room() -> Option<u64> {
    static QUOTA: LazyLock<Option<u64>> = LazyLock::new(|| {
        quota(
            &read_to_string("/proc/self/cgroup").ok()?,
            Path::new("/sys/fs/cgroup"),
        )
    });
    QUOTA.map(|quota| quota.saturating_sub(resident().unwrap_or(0)))
}

/// The least limit of the groups that `membership` lists and of those above them, in version 1 or 2.
fn quota(membership: &str, mount: &Path) -> Option<u64> {
    let of_line = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (root, file) = match controllers {
            "" => (mount.to_owned(), "memory.max"),
            _ if controllers.split(',').any(|one| one == "memory") => {
                (mount.join("memory"), "memory.limit_in_bytes")
            }
            _ => return None,
        };
        // In a container the group's own folder is the root, whatever the path says.
        let groups = Path::new(group.trim_start_matches('/')).ancestors();
        groups
            .filter_map(|group| {
                read_to_string(root.join(group).join(file))
                    .ok()?
                    .trim()
                    .parse()
                    .ok()
            })
            .min()
    };
    membership.lines().filter_map(of_line).min()
}

/// The bytes that this process holds, less those of files, which the system can take back.
fn resident() -> Option<u64> {
    let status = read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.split_once("RssAnon:")?.1.split_whitespace().next()?;
    Some(1024 * kibibytes.parse::<u64>().ok()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quota_is_the_least_limit_on_the_way_to_the_root() -> std::io::Result<()> {
        let mount = tempfile::tempdir()?;
        for (file, limit) in [
            ("memory.max", "9000\n"),
            ("pod/memory.max", "5000\n"),
            ("pod/job/memory.max", "max\n"),
            ("memory/memory.limit_in_bytes", "7000\n"),
        ] {
            let path = mount.path().join(file);
            std::fs::create_dir_all(path.parent().unwrap())?;
            std::fs::write(path, limit)?;
        }
        for (membership, want) in [
            ("0::/pod/job\n", Some(5000)),
            ("0::/\n", Some(9000)),
            ("5:cpu,cpuacct:/docker/a\n4:memory:/docker/a\n", Some(7000)),
            ("5:cpu:/pod\n", None),
        ] {
            assert_eq!(quota(membership, mount.path()), want, "{membership}");
        }
        Ok(())
    }
}
