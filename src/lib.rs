//! The examples and benchmarks of symparam. This library only runs the manual's code as doctests.

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/your-own-problem.md")]
#[doc = include_str!("../docs/factorizations.md")]
#[doc = include_str!("../docs/layers.md")]
#[doc = include_str!("../docs/models.md")]
#[doc = include_str!("../docs/normal-forms.md")]
struct Manual;
