//! Allocations, counted by the allocator. One test, since the counts are the whole process's.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use symparam::burn::optim::{AdamConfig, GradientsParams};
use symparam::burn::prelude::*;
use symparam::chart::ShearChart;
use symparam::nn::{GSympNetConfig, SymplecticLinearConfig};
use symparam::{Set, faer};

static CALLS: AtomicUsize = AtomicUsize::new(0);
static LIVE: AtomicUsize = AtomicUsize::new(0);

struct Counting;

/// Leaves out the buffer that faer keeps for each thread, which alone is aligned to a page. When that is
/// first needed depends on the processor's caches and on the matrices' addresses.
fn counted(layout: Layout) -> usize {
    if layout.align() < 4096 { layout.size() } else { 0 }
}

// SAFETY: every call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        CALLS.fetch_add(1, Relaxed);
        LIVE.fetch_add(counted(layout), Relaxed);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        LIVE.fetch_sub(counted(layout), Relaxed);
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn the_kernel_does_not_allocate() {
    for d in [2, 4, 8, 40] {
        let mut chart = ShearChart::new(Set::General, d);
        let (params, mut gradient) = (vec![0.1; chart.dimension()], vec![0.0; chart.dimension()]);
        let mut calls_of_a_pass = || {
            let before = CALLS.load(Relaxed);
            chart.evaluate(&params, &mut gradient, |h, mut g: faer::MatMut<'_, f64>| {
                g.copy_from(h);
                0.0
            });
            CALLS.load(Relaxed) - before
        };
        assert!(calls_of_a_pass() > 0);
        assert_eq!(calls_of_a_pass(), 0, "d = {d}");
    }
}

fn training_with_evaluations_stays_flat() {
    let device = Device::flex().autodiff();
    let (mut net, mut adam) = (GSympNetConfig::new(2).init(&device), AdamConfig::new().init());
    let x = Tensor::<2>::ones([32, 4], &device);
    let mut live = Vec::new();
    for _ in 0..2 {
        for _ in 0..2000 {
            let gradients =
                GradientsParams::from_grads(net.forward(x.clone()).square().sum().backward(), &net);
            net = adam.step(1e-3, net, gradients);
            net.valid().forward(x.clone().inner()).sum().into_scalar::<f64>();
        }
        live.push(LIVE.load(Relaxed));
    }
    assert!(live[1] < live[0] + 2000, "less than a byte a step: {live:?}");
}

fn workspaces_are_freed_with_their_layers() {
    let (device, d) = (Device::flex().autodiff(), 128);
    let x = Tensor::<2>::ones([4, 2 * d], &device);
    drop(SymplecticLinearConfig::new(d).init(&device).forward(x.clone()).sum().backward());
    let before = LIVE.load(Relaxed);
    let layers: Vec<_> = (0..16).map(|_| SymplecticLinearConfig::new(d).init(&device)).collect();
    drop(layers.iter().fold(x, |x, layer| layer.forward(x)).sum().backward());
    let held = LIVE.load(Relaxed) - before;
    drop(layers);
    let left = LIVE.load(Relaxed).saturating_sub(before);
    assert!(held > 16 * 5 * 4 * d * d && left < 4 * d * d, "{held}, then {left}");
}

#[test]
fn memory_is_steady() {
    the_kernel_does_not_allocate();
    training_with_evaluations_stays_flat();
    workspaces_are_freed_with_their_layers();
}
