//! Finding out whether the processes that a command has started have all ended, for run on save.
//!
//! A process that has ended stays in its group as a zombie until its parent reaps it. Orphans go to the first process,
//! which in a container is often Node or npm, and neither reaps them. Signalling the group then succeeds for ever.

/// Reaps the group's zombies that are this process's own, and returns whether all members that are left are zombies.
/// It is false where that can't be told.
///
/// Call it only after the group's leader has been reaped, or it would take that exit status away from its owner.
#[cfg(target_os = "linux")]
pub fn has_only_zombies(group: i32) -> bool {
    use rustix::process::{Pid, WaitOptions, waitpgid};

    let Some(pid) = Pid::from_raw(group.max(0)) else { return false };
    while let Ok(Some(_)) = waitpgid(pid, WaitOptions::NOHANG) {}
    let processes = std::fs::read_dir("/proc").into_iter().flatten().flatten();
    let statuses = processes.filter_map(|process| Status::parse(&std::fs::read(process.path().join("stat")).ok()?));
    let members: Vec<Status> = statuses.filter(|status| status.group == group).collect();
    // /proc may belong to another PID namespace, and then shows no members.
    !members.is_empty() && members.iter().all(|member| member.is_zombie)
}

/// Other systems' first process always reaps.
#[cfg(not(target_os = "linux"))]
pub fn has_only_zombies(_group: i32) -> bool {
    false
}

#[cfg(target_os = "linux")]
struct Status {
    group: i32,
    is_zombie: bool,
}

#[cfg(target_os = "linux")]
impl Status {
    /// Reads /proc/PID/stat, as proc_pid_stat(5) describes it.
    fn parse(line: &[u8]) -> Option<Self> {
        // The program's name comes in parentheses, and may hold anything.
        let after_name = &line[line.iter().rposition(|&byte| byte == b')')? + 1..];
        let fields: Vec<&str> = std::str::from_utf8(after_name).ok()?.split_ascii_whitespace().collect();
        let (state, group, threads) = (fields.first()?, fields.get(2)?, fields.get(17)?);
        // A process whose first thread has ended shows as a zombie while its other threads run.
        Some(Self { group: group.parse().ok()?, is_zombie: *state == "Z" && *threads == "1" })
    }
}
