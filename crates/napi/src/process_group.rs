//! The binding of what run on save needs to know about its commands' processes.

use napi_derive::napi;

#[napi(catch_unwind)]
pub fn group_has_only_zombies(group: i32) -> bool {
    watchpoint_core::process_group::has_only_zombies(group)
}
