//! σ, the weight of the step's squared norm in a model, by our own rules.

use exapen_core::internal::Archive;

/// The first σ and the least, in the objective's units. A good step needs none, so it starts small.
const FIRST: f64 = 1e-6;
const LEAST: f64 = 1e-20;

/// σ falls by this factor after a good step. The factor doubles with each good step before it, up
/// to a limit, so that Newton's rate returns soon after a hard stretch.
const FALL: f64 = 8.0;
const DOUBLINGS: usize = 4;

/// σ rises at least by this factor when a step fails.
const RISE: f64 = 4.0;

/// The first σ that is tried against negative curvature, in the objective's units; later it is this
/// share of the last one that worked (Wächter and Biegler, 2006, section 3.1).
const FIRST_CONVEXIFYING: f64 = 1e-4;
const CONVEXIFYING_SHARE: f64 = 1.0 / 3.0;

/// Where B's lowest eigenvalue is known, σ is this multiple of it: B + σW is then not near singular.
const EIGENVALUE_MARGIN: f64 = 1.5;

#[derive(Default)]
pub(crate) struct Regularization {
    pub value: f64,
    /// The last value that negative curvature made necessary.
    convexifying: f64,
    unit: f64,
}

impl Regularization {
    pub fn new(unit: f64) -> Self {
        Self { value: FIRST * unit, convexifying: 0.0, unit }
    }

    /// After a subproblem that was unbounded below. `lowest` is B's lowest eigenvalue, if known.
    pub fn convexify(&mut self, lowest: f64) {
        self.value = self.next_convexifying(self.value, lowest);
    }

    /// The σ to try after a subproblem that was unbounded below with σ = `failed`.
    pub fn next_convexifying(&mut self, failed: f64, lowest: f64) -> f64 {
        let (first, growth) = match self.convexifying {
            0.0 => (FIRST_CONVEXIFYING * self.unit, FALL),
            last => (CONVEXIFYING_SHARE * last, if failed < last { FALL } else { RISE }),
        };
        let known = -EIGENVALUE_MARGIN * lowest;
        self.convexifying = if known > failed { known } else { (growth * failed).max(first) };
        self.convexifying
    }

    /// After a rejected step, along which the merit function had this curvature.
    pub fn reject(&mut self, curvature: f64) {
        self.value = curvature.max(RISE * self.value);
    }

    /// After a step that had to be cut to the share `kept`, in a model of this curvature.
    pub fn shorten(&mut self, kept: f64, curvature: f64) {
        self.value = self.value.max(missing_curvature(kept, curvature));
    }

    /// After a good step that followed `streak` others.
    pub fn relax(&mut self, streak: usize) {
        let fall = FALL * f64::from(1 << streak.min(DOUBLINGS));
        self.value = (self.value / fall).max(LEAST * self.unit);
    }

    /// Makes σ as good as 0.
    pub fn remove(&mut self) {
        self.value = LEAST * self.unit;
    }

    pub fn persist<T>(&mut self, archive: &mut dyn Archive<T>) {
        archive.number("regularization", &mut self.value);
        archive.number("regularization.convexifying", &mut self.convexifying);
        archive.number("regularization.unit", &mut self.unit);
    }
}

/// What to add to a model of this curvature, whose step had to be cut to the share `kept`. It is
/// half of what was missing: B may learn the rest.
pub(crate) fn missing_curvature(kept: f64, curvature: f64) -> f64 {
    (0.5 * (1.0 / kept - 1.0) * curvature).min(f64::MAX)
}
