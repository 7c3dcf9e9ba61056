//! Spanning trees, along which ratios between neighbours become values.

/// The edges (known, new) of a spanning forest of n nodes with the strongest links, by Prim's
/// method. Each node is `new` before it is `known`, but for the first of each tree. Links up to
/// `least` are none.
pub(crate) fn strongest(
    n: usize,
    strength: impl Fn(usize, usize) -> f64,
    least: f64,
) -> Vec<(usize, usize)> {
    // Each node that is left, with its strongest link into the forest.
    let mut left: Vec<(usize, f64, Option<usize>)> =
        (0..n).rev().map(|i| (i, least, None)).collect();
    let mut edges = Vec::new();
    while let Some(at) = (0..left.len()).max_by(|&a, &b| left[a].1.total_cmp(&left[b].1)) {
        let (node, _, parent) = left.remove(at);
        edges.extend(parent.map(|parent| (parent, node)));
        for (other, best, link) in &mut left {
            let found = strength(node, *other);
            if found > *best {
                (*best, *link) = (found, Some(node));
            }
        }
    }
    edges
}
