//! The idle workspaces of one module. They are freed with it.

use std::sync::{Mutex, MutexGuard, PoisonError};

use burn::tensor::Element;
use pulp::bytemuck::Pod;

use crate::linalg::Float;
use crate::shears::Workspace;

/// Enough for a module that is applied several times before one backward pass.
const MOST_IDLE: usize = 16;
/// Tapes beyond this length in all are freed, since their allocation is cheap beside their use.
const LONGEST_TAPES: usize = 1 << 24;

#[derive(Debug, Default)]
pub(super) struct Pool {
    single: Mutex<Vec<Workspace<f32>>>,
    double: Mutex<Vec<Workspace<f64>>>,
}

/// An element type that a pool has workspaces of.
pub(super) trait Pooled: Float + Element + Pod {
    fn idle(pool: &Pool) -> &Mutex<Vec<Workspace<Self>>>;
}

impl Pooled for f32 {
    fn idle(pool: &Pool) -> &Mutex<Vec<Workspace<Self>>> {
        &pool.single
    }
}

impl Pooled for f64 {
    fn idle(pool: &Pool) -> &Mutex<Vec<Workspace<Self>>> {
        &pool.double
    }
}

/// The buffers behind these locks hold no invariant that a panic could break.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Pool {
    pub fn take<T: Pooled>(&self) -> Workspace<T> {
        lock(T::idle(self)).pop().unwrap_or_default()
    }

    pub fn give_back<T: Pooled>(&self, workspace: Workspace<T>) {
        let mut idle = lock(T::idle(self));
        let tapes: usize = idle.iter().chain([&workspace]).map(Workspace::tape_len).sum();
        if idle.len() < MOST_IDLE && tapes <= LONGEST_TAPES {
            idle.push(workspace);
        }
    }
}
