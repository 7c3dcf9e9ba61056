//! `symparam._core`: converts arrays and arguments, and leaves all else to the crates below. The
//! names that users see, and their documentation, are in the Python package.

mod convert;
mod errors;
mod function;
mod layer;
mod matrices;
mod messages;
mod minimize;
mod params;
mod runs;
mod stack;
mod study;
mod variables;

/// A small matrix's work is a quarter allocations, and the system's allocator is slow to align them.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// The Rust core of symparam.
#[pyo3::pymodule]
mod _core {
    #[pymodule_export]
    use crate::errors::Errors;
    #[pymodule_export]
    use crate::layer::Layer;
    #[pymodule_export]
    use crate::matrices::{check, decompose, factor, random, repair};
    #[pymodule_export]
    use crate::minimize::{check_gradient, minimize};
    #[pymodule_export]
    use crate::params::{Params, params_of};
    #[pymodule_export]
    use crate::runs::run;
    #[pymodule_export]
    use crate::stack::each;
    #[pymodule_export]
    use crate::study::{Memory, Ranking, restarts};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    /// For a forked process, whose pool would wait for threads that it does not have.
    #[pyo3::pyfunction]
    fn use_one_thread() {
        faer::set_global_parallelism(faer::Par::Seq);
    }
}
