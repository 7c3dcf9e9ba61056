//! Timing in turns. Ratios come from samples taken side by side, in this process and another, so
//! that a slow spell of the machine hits all sides alike.

use std::fmt;
use std::time::Instant;

use anyhow::Result;

/// The time that one sample should take.
const SAMPLE_SECONDS: f64 = 0.04;
/// Samples of each side: as many as fit in the budget, within these limits.
const SAMPLES: (usize, usize) = (3, 15);
const BUDGET_SECONDS: f64 = 12.0;

/// Does its work this many times, and returns the seconds that this took.
pub type Side<'a> = Box<dyn FnMut(usize) -> Result<f64> + 'a>;

/// A side that is timed by this process's clock.
pub fn side<'a>(mut work: impl FnMut() + 'a) -> Side<'a> {
    Box::new(move |count| {
        let clock = Instant::now();
        (0..count).for_each(|_| work());
        Ok(clock.elapsed().as_secs_f64())
    })
}

/// The seconds of one repetition.
#[derive(Clone, Copy)]
pub struct Timing {
    pub median: f64,
    /// Half the distance between the quartiles, as a share of the median.
    spread: f64,
}

impl Timing {
    /// How many times longer `other` takes.
    pub fn ratio(self, other: Self) -> f64 {
        other.median / self.median
    }
}

impl fmt::Display for Timing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (value, unit) = match self.median {
            1.0.. => (self.median, "s"),
            1e-3.. => (self.median * 1e3, "ms"),
            _ => (self.median * 1e6, "µs"),
        };
        let decimals = (2.0 - value.log10().floor()).clamp(0.0, 2.0) as usize;
        write!(f, "{value:.decimals$} {unit} ±{:.0}%", 100.0 * self.spread)
    }
}

pub fn compare(sides: &mut [Side<'_>]) -> Result<Vec<Timing>> {
    let (mut counts, mut round) = (Vec::new(), 0.0);
    for side in sides.iter_mut() {
        let (mut count, mut seconds) = (1, side(1)?);
        // The first call may have been slow for its cold caches alone.
        if seconds < 10.0 * SAMPLE_SECONDS {
            seconds = side(1)?;
        }
        while seconds < SAMPLE_SECONDS / 2.0 {
            count *= ((SAMPLE_SECONDS / seconds) as usize).clamp(2, 100);
            seconds = side(count)?;
        }
        counts.push(count);
        round += seconds;
    }
    let mut samples = vec![Vec::new(); sides.len()];
    for _ in 0..((BUDGET_SECONDS / round) as usize).clamp(SAMPLES.0, SAMPLES.1) {
        for ((side, &count), samples) in sides.iter_mut().zip(&counts).zip(&mut samples) {
            samples.push(side(count)? / count as f64);
        }
    }
    let summarize = |mut samples: Vec<f64>| {
        samples.sort_by(f64::total_cmp);
        let (quarter, median) = (samples.len() / 4, samples[samples.len() / 2]);
        Timing {
            median,
            spread: (samples[samples.len() - 1 - quarter] - samples[quarter]) / (2.0 * median),
        }
    };
    Ok(samples.into_iter().map(summarize).collect())
}

/// Our time, and the peer's over it, as two cells of a table.
pub fn beside<'a>(ours: Side<'a>, peer: Option<Result<Side<'a>>>) -> Result<String> {
    let times = compare(&mut [ours].into_iter().chain(peer.transpose()?).collect::<Vec<_>>())?;
    let ratio = times.get(1).map_or(String::new(), |peer| format!("{:.1}", times[0].ratio(*peer)));
    Ok(format!("{} | {ratio}", times[0]))
}

/// Starts a Markdown table.
pub fn header(columns: &[&str]) {
    println!("| {} |\n{}|", columns.join(" | "), "|---".repeat(columns.len()));
}
