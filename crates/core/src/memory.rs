//! Asking for memory before work that needs it, since a `Vec` that cannot grow ends the process.

use std::any::Any;

/// What every error for want of memory says.
pub const SHORTAGE: &str = "does not fit in memory";

/// Whether the system would grant this many f64 now.
pub fn has_room(numbers: usize) -> bool {
    let mut room = Vec::<f64>::new();
    let is_granted = room.try_reserve_exact(numbers).is_ok();
    // The compiler may assume that memory which nobody uses was granted.
    std::hint::black_box(&room);
    is_granted
}

/// What a panic said. That of a matrix which faer could not allocate becomes [`SHORTAGE`].
pub fn explain(panic: &(dyn Any + Send)) -> String {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    match text.or_else(|| panic.downcast_ref().copied()).unwrap_or_default() {
        text if ["AllocError", "CapacityOverflow"].iter().any(|word| text.contains(word)) => {
            format!("the work {SHORTAGE}")
        }
        text => format!("symparam has a fault, and this input shows it: {text}"),
    }
}
