//! The burn modules. Every test runs on flex, fused and in tensor ops, and under the feature
//! `ndarray` on burn-ndarray too. No test configures a device, so its default type is f32.

mod columns;
mod layers;
mod matrices;
mod refactor;
mod storage;
mod support;
