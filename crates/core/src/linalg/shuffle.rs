//! Transposes in the registers that every x86-64 processor has.

use pulp::cast;
use pulp::core_arch::x86::{Sse, Sse2};

#[inline(always)]
pub(super) fn transposed_single(tile: [[f32; 4]; 4]) -> Option<[[f32; 4]; 4]> {
    let sse = Sse::try_new()?;
    let [a, b, c, d] = cast(tile);
    let (ab, cd) = (sse._mm_unpacklo_ps(a, b), sse._mm_unpacklo_ps(c, d));
    let (ef, gh) = (sse._mm_unpackhi_ps(a, b), sse._mm_unpackhi_ps(c, d));
    Some(cast([
        sse._mm_movelh_ps(ab, cd),
        sse._mm_movehl_ps(cd, ab),
        sse._mm_movelh_ps(ef, gh),
        sse._mm_movehl_ps(gh, ef),
    ]))
}

#[inline(always)]
pub(super) fn transposed_double(tile: [[f64; 4]; 4]) -> Option<[[f64; 4]; 4]> {
    let sse = Sse2::try_new()?;
    let [a, e, b, f, c, g, d, h] = cast(tile);
    Some(cast([
        [sse._mm_unpacklo_pd(a, b), sse._mm_unpacklo_pd(c, d)],
        [sse._mm_unpackhi_pd(a, b), sse._mm_unpackhi_pd(c, d)],
        [sse._mm_unpacklo_pd(e, f), sse._mm_unpacklo_pd(g, h)],
        [sse._mm_unpackhi_pd(e, f), sse._mm_unpackhi_pd(g, h)],
    ]))
}
