//! Measuring in rounds, in each of which every side has a turn, so that a busy moment hits all alike.

/// One figure for each round.
pub struct Rounds(Vec<f64>);

pub fn in_turns<const N: usize>(
    count: usize,
    mut sides: [&mut dyn FnMut() -> f64; N],
) -> [Rounds; N] {
    let rounds: Vec<[f64; N]> = (0..count)
        .map(|_| sides.each_mut().map(|side| side()))
        .collect();
    std::array::from_fn(|side| rounds.iter().map(|round| round[side]).collect())
}

impl FromIterator<f64> for Rounds {
    fn from_iter<I: IntoIterator<Item = f64>>(figures: I) -> Self {
        Self(figures.into_iter().collect())
    }
}

impl Rounds {
    /// Round by round.
    pub fn over(&self, other: &Self) -> Self {
        self.0
            .iter()
            .zip(&other.0)
            .map(|(ours, theirs)| ours / theirs)
            .collect()
    }

    pub fn median(&self) -> f64 {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        sorted[sorted.len() / 2]
    }

    pub fn least(&self) -> f64 {
        self.0.iter().copied().fold(f64::NAN, f64::min)
    }

    pub fn most(&self) -> f64 {
        self.0.iter().copied().fold(f64::NAN, f64::max)
    }

    pub fn as_times(&self) -> String {
        format!(
            "{:.1}× ({:.1} to {:.1})",
            self.median(),
            self.least(),
            self.most()
        )
    }

    pub fn as_percent(&self) -> String {
        format!(
            "{:.0}% ({:.0} to {:.0})",
            100.0 * self.median(),
            100.0 * self.least(),
            100.0 * self.most()
        )
    }

    pub fn as_rate(&self) -> String {
        format!("{:.0}k a second", self.median() / 1e3)
    }
}
