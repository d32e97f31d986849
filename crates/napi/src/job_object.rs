//! Windows' job objects, for the commands that the command line runs.

use napi_derive::napi;
use watchpoint_core::job_object::{JobObject, OnClose};

#[napi(js_name = "JobObject")]
pub struct JsJobObject(JobObject);

#[napi]
impl JsJobObject {
    #[napi(catch_unwind)]
    pub fn has_processes(&self) -> bool {
        self.0.has_processes()
    }

    #[napi(catch_unwind)]
    pub fn terminate(&self) {
        self.0.terminate();
    }
}

#[napi(object, object_to_js = false)]
pub struct JobObjectInput {
    pub process_id: u32,
    /// Its processes are terminated when this process ends, or when the object is collected.
    pub ends_with_us: bool,
}

/// Null if the process can't be put into one, as on any system but Windows.
#[napi(catch_unwind)]
pub fn job_object_for(input: JobObjectInput) -> Option<JsJobObject> {
    let on_close = if input.ends_with_us { OnClose::Terminate } else { OnClose::LeaveRunning };
    JobObject::containing(input.process_id, on_close).map(JsJobObject)
}
