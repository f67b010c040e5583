//! Says which disk to check next: each cut in turn, and after a failure that cut with ever fewer lost writes.

use super::history::Cut;

/// Shrinking a failure takes at most this many checks.
const MOST_TRIALS: usize = 200;

/// How a check failed.
pub(crate) struct Failure {
    pub cause: String,
    /// The end of its output.
    pub said: String,
}

/// A cut that fails. It shrinks as in delta debugging: ever shorter runs of its lost writes are given back, and stay
/// so if the check still fails.
pub(crate) struct Finding {
    pub cut: Cut,
    pub failure: Failure,
    /// The run that is given back next.
    start: usize,
    length: usize,
    has_shrunk_in_this_round: bool,
    trials: usize,
    /// No one of its lost writes can be given back.
    pub is_least: bool,
}

pub(crate) struct Search {
    pub cuts: Vec<Cut>,
    pub passed: usize,
    pub finding: Option<Finding>,
}

impl Finding {
    fn new(cut: Cut, failure: Failure) -> Self {
        let (length, is_least) = (cut.lost.len(), cut.lost.is_empty());
        Self {
            cut,
            failure,
            start: 0,
            length,
            has_shrunk_in_this_round: false,
            trials: 0,
            is_least,
        }
    }

    fn trial(&self) -> Cut {
        let mut cut = self.cut.clone();
        cut.lost
            .drain(self.start..cut.lost.len().min(self.start + self.length));
        cut
    }

    fn record(&mut self, failure: Option<Failure>) {
        self.trials += 1;
        match failure {
            Some(failure) => {
                (self.cut, self.failure, self.has_shrunk_in_this_round) =
                    (self.trial(), failure, true)
            }
            None => self.start += self.length,
        }

        let left = self.cut.lost.len();
        if self.start >= left {
            self.is_least = self.length <= 1 && !self.has_shrunk_in_this_round;
            (self.start, self.length) = (0, self.length.min(left).div_ceil(2));
            self.has_shrunk_in_this_round = false;
        }
        // The first trial gave all of them back.
        self.is_least |= left <= 1;
    }
}

impl Search {
    pub fn new(cuts: Vec<Cut>) -> Self {
        Self {
            cuts,
            passed: 0,
            finding: None,
        }
    }

    /// None once the search is over.
    pub fn next_cut(&self) -> Option<Cut> {
        match &self.finding {
            None => self.cuts.get(self.passed).cloned(),
            Some(finding) => {
                (!finding.is_least && finding.trials < MOST_TRIALS).then(|| finding.trial())
            }
        }
    }

    /// Takes the outcome of the check on that cut.
    pub fn record(&mut self, failure: Option<Failure>) {
        match (&mut self.finding, failure) {
            (Some(finding), failure) => finding.record(failure),
            (None, Some(failure)) => {
                self.finding = Some(Finding::new(self.cuts[self.passed].clone(), failure))
            }
            (None, None) => self.passed += 1,
        }
    }
}
