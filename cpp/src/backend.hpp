// What the solver asks of a device: functions of the values of values.hpp. None depends on what was
// called before it.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "core/problem.hpp"
#include "values.hpp"

namespace fastphase {

class Component {
 public:
  Component() = default;
  Component(const Component&) = delete;
  Component& operator=(const Component&) = delete;
  Component(Component&&) = delete;
  Component& operator=(Component&&) = delete;
  virtual ~Component() = default;
};

/// In units of y's mean.
struct Extremes {
  double least = 0;
  double most = 0;
  Index at_most = 0;  ///< How many pixels have the largest value...
  Index dark = 0;     ///< ...and how many are at or below zero.
};

class Measurement : public Component {
 public:
  virtual Observation load(const Array& y, const Array& valid) = 0;
  /// Writes |F x|^2 for a caller's x.
  virtual void simulate(const Array& x, const Array& y) = 0;
  /// Writes y, interpolated onto a finer grid.
  virtual void resample(const Observation& y, const Dims& grid, const Array& finer) = 0;
  /// In the caller's order; y over its mean.
  virtual Picture picture(const Observation& y) = 0;
  virtual Picture picture(const PixelMap& map) = 0;
  virtual Picture picture(const Residual& residual) = 0;

  virtual Observation load(const Picture& y) = 0;
  /// With the pixels at these flat indices unmeasured.
  virtual Observation without(const Observation& y, const std::vector<Index>& pixels) = 0;

  /// At each s, the correlation of y's deviations from its mean with their reflection p -> s - p.
  virtual PixelMap symmetry(const Observation& y) = 0;
};

/// The factor that turns a Variance into the variance found at lags that hold no signal.
struct NoiseSample {
  double scale = 0;
  double samples = 0;  ///< Its degrees of freedom; 0 if there is no such lag.
};

class NoiseProbe : public Component {
 public:
  virtual Residual residual(const Observation& y, const Estimate& x) = 0;
  /// On `lines` lines along an axis: of the residual or, with none, of those lines of y that have
  /// no missing pixel.
  virtual NoiseSample sample(const Observation& y, const Residual& residual, int axis,
                             const Variance& variance, Index lines) = 0;
  /// How much of the weighted misfit lies at the lags that an object in `box` can reach.
  virtual double misfit_within_reach(const Observation& y, const Residual& residual,
                                     const Dims& box, const Variance& variance) = 0;
  /// One reweighted regression of the squared residual on the fitted intensity.
  virtual Variance regress(const Observation& y, const Residual& residual,
                           const Variance& variance) = 0;
};

/// A way in which y can differ from the model that a fit mostly absorbs, into a wrong object.
enum class Distortion : std::uint8_t { Offset, Exponent, Blur };

/// The weighted sums that regress the residual on a pattern.
struct Regression {
  double product = 0;
  double norm2 = 0;
};

struct Inspection {
  /// y minus the model, over the root of its Variance; for counts, the signed root of the deviance.
  PixelMap deviations;
  double tail = 0;  ///< The sum of (deviation / cut)^16, to which only the largest add.
  Regression offset;
  Regression exponent;
};

/// What a unit of a distortion does to a fit.
struct Response {
  Regression regression;
  Vector coupling;  ///< The descent direction that the pattern in y adds.
  Vector absorbed;  ///< The true object minus the fitted one, from the part with no pattern.
};

/// Looks for what the model does not describe. `level` is the amplitude of a bright element that
/// dominates, or 0.
class Inspector : public Component {
 public:
  virtual Extremes extremes(const Observation& y) = 0;
  /// For each axis, the sum of y - 1 over each plane across it, in no particular order.
  virtual std::vector<std::vector<double>> plane_sums(const Observation& y) = 0;
  virtual Inspection inspect(const Observation& y, const Estimate& x, const Loss& loss,
                             double level, double cut) = 0;
  virtual Response respond(const Observation& y, const Linearization& model, Distortion kind,
                           double level) = 0;
};

/// Hides the parts of y where the rest outshines the spot.
class Veil : public Component {
 public:
  /// The swing of y about the spot's own intensity, relative to that, blurred to the lags within
  /// `reach`.
  virtual PixelMap survey(const Observation& y, const Dims& reach, double spot_level) = 0;
  /// The geometric mean.
  virtual double typical(const PixelMap& swings) = 0;
  virtual Observation hide_above(const Observation& y, const PixelMap& swings, double swing) = 0;
};

/// The search for the spot, and the Schwarz transform.
class Estimator : public Component {
 public:
  /// log y is cut off at `floor`.
  virtual LagMap lags(const Observation& y, Lags kind, const Dims& box, double floor) = 0;
  /// Of log(y / level), weighted by 1 / (1 + swing / typical)^2.
  virtual LagMap calm_lags(const Observation& y, const Dims& box, double level,
                           const PixelMap& swings, double typical) = 0;
  /// The mean energy of the lags at `distance` along an axis.
  virtual double lag_energy(const LagMap& lags, int axis, Index distance) = 0;
  /// By likelihood for the cepstrum and edges, by box convolution for the autocorrelation, and by
  /// the energy that a spot leaves unexplained for calm lags.
  virtual SpotScores score_spots(const LagMap& lags, const Dims& box) = 0;
  /// Takes the best spot out of the scores.
  virtual std::optional<ScoredSpot> take_spot(SpotScores& scores) = 0;
  /// The likelihood of a spot under the support's mask.
  virtual double score_in_mask(const LagMap& lags, const SpotScores& scores, const Dims& spot) = 0;
  /// `layout` with the values that a cepstrum gives it.
  virtual Estimate schwarz_transform(const LagMap& cepstrum, Estimate layout) = 0;
};

/// How x is written out.
struct Placement {
  Dims offset;        ///< Of x's box in the problem's.
  Dims spot;          ///< Made real and positive; in x's box, before any flip.
  bool flip = false;  ///< Write the twin.
};

/// Makes estimates, and answers questions about them. A `layout` is an estimate whose values are
/// not looked at.
class Estimates : public Component {
 public:
  /// The problem's support, or a smaller box, with a bright element as the reference.
  virtual Estimate lay_out(const Observation& y, const Window& box) = 0;
  /// An anchor of this height, and a rest of this energy with random phases.
  virtual Estimate random(Estimate layout, double height, double energy, std::uint64_t seed) = 0;
  /// A draft whose element at `anchor` is real. Its held elements give the profile.
  virtual Estimate assemble(const Observation& y, const Draft& draft, const Dims& anchor) = 0;
  /// A rest in our units, beside an anchor of this height.
  virtual Estimate assemble(Estimate layout, const Wave& rest, double height) = 0;
  virtual Draft fetch(const Estimate& x) = 0;
  virtual Wave wave(const Estimate& x) = 0;
  virtual Estimate read(const Observation& y, Estimate layout, const Array& x) = 0;
  virtual void write(const Observation& y, const Estimate& estimate, const Placement& placement,
                     const Array& x) = 0;
  /// With this element as the anchor, turned real, and the constraints applied.
  virtual Estimate anchored(Estimate x, const Dims& anchor) = 0;
  /// x moved this share of the way to another of the same layout.
  virtual Estimate blended(Estimate x, const Estimate& other, double share) = 0;

  virtual Dims brightest(const Estimate& x) = 0;
  virtual double magnitude(const Estimate& x, const Dims& position) = 0;
  virtual double rest_energy(const Estimate& x) = 0;
  virtual double reference_energy(const Estimate& x) = 0;
  /// The energy that a shift by one element pushes out of the support, backwards and forwards along
  /// each axis.
  virtual std::vector<std::array<double, 2>> energy_pushed_out(const Estimate& x) = 0;
  /// Positive if the energy lies more towards the end of the box than its start.
  virtual double lean(const Estimate& x) = 0;
};

/// The vector space that conjugate gradients work in.
class Algebra : public Component {
 public:
  using Element = Vector;
  /// a * first + b * second, in the place of `second` if that is not shared. b = 0 ignores it.
  virtual Vector combine(double a, const Vector& first, double b, Vector second) = 0;
  /// first - length * second, and its squared norm.
  virtual Image subtract(Vector first, double length, const Vector& second) = 0;
  virtual double inner(const Vector& first, const Vector& second) = 0;
};

struct Move {
  Estimate to;
  double length2 = 0;
};

/// The cost and its Gauss-Newton model, on vectors that obey the constraints.
class Model : public Component {
 public:
  /// `precise` transforms in the plan's precision rather than the fast one.
  virtual Fit evaluate(const Observation& y, const Estimate& x, const Loss& loss, bool precise) = 0;
  virtual Linearization linearize(const Observation& y, const Estimate& x, const Loss& loss,
                                  bool precise) = 0;
  /// For a complex object whose Hessian is near the identity. With no prior there is no noise, and
  /// the residual is weighted for the fastest approach to zero.
  virtual PlainStep plain_step(const Observation& y, const Estimate& x, const Loss& loss,
                               bool precise) = 0;
  virtual Linearization with_prior(Linearization model, double prior) = 0;
  /// The Hessian times a direction.
  virtual Image multiply(const Linearization& model, const Vector& direction) = 0;
  /// x + length * (step + extra); `extra` may be empty.
  virtual Move move(Estimate x, double length, const Vector& step, const Vector& extra) = 0;
  /// White noise of unit variance in each direction of the sample that is allowed.
  virtual Image white_noise(const Linearization& model) = 0;
};

/// Lifts the weak directions that an inner spot has.
class Preconditioner : public Component {
 public:
  virtual Lift adapt(const Estimate& x, double prior) = 0;
  virtual Image apply(const Lift& lift, const Linearization& model, const Vector& residual) = 0;
};

/// Iterated projections on a field that surrounds the box.
class Projections : public Component {
 public:
  /// The field is zero outside `extent`.
  virtual Field begin(const Estimate& start, const Dims& extent) = 0;
  /// Held elements keep their profile. Their gain moves the share `follow` of the way to the one
  /// that the projection onto y gives.
  virtual Field step(const Observation& y, Field field, Method method, double feedback,
                     double follow) = 0;
};

/// Finds the half of an object that a spot near its middle hides.
class Unfolding : public Component {
 public:
  virtual Fold begin(const Observation& y, const Estimate& layout, std::uint64_t seed) = 0;
  /// Updates the symmetric half for the other's current estimate.
  virtual Fold refresh(const Observation& y, Fold fold) = 0;
  /// `square_unit` weighs a change in A^2 against one in A.
  virtual Fold step(Fold fold, double feedback, double square_unit) = 0;
};

struct ObjectiveOptions {
  bool normalized = true;
  std::optional<Dims> spot;  ///< Whose imaginary part is regularised...
  double phase_weight = 0;   ///< ...and how strongly.
};

/// The paper's cost functions for one frame, on callers' arrays and in their units.
class Objective : public Component {
 public:
  virtual double cost(const Array& x) = 0;
  virtual void gradient(const Array& x, const Array& out) = 0;
  virtual void hessian_product(const Array& x, const Array& v, bool exact, const Array& out) = 0;
};

class Backend : public Component {
 public:
  /// Brackets every use, to select the device and the caller's stream.
  virtual void enter(void* stream) = 0;
  virtual void leave() noexcept = 0;
  /// How many passes of the FFT have been asked for: a measure of work that no clock disturbs.
  [[nodiscard]] virtual Index transforms() const = 0;
  /// Frees the memory that is only kept for the next use.
  virtual void release_spare() = 0;

  virtual Measurement& measurement() = 0;
  virtual NoiseProbe& noise_probe() = 0;
  virtual Inspector& inspector() = 0;
  virtual Veil& veil() = 0;
  virtual Estimator& estimator() = 0;
  virtual Estimates& estimates() = 0;
  virtual Algebra& algebra() = 0;
  virtual Model& model() = 0;
  virtual Preconditioner& preconditioner() = 0;
  virtual Projections& projections() = 0;
  virtual Unfolding& unfolding() = 0;
  virtual std::unique_ptr<Objective> make_objective(const Observation& y,
                                                    const ObjectiveOptions& options) = 0;
};

class BackendScope {
 public:
  explicit BackendScope(Backend& backend, void* stream = nullptr) : backend_(&backend) {
    backend.enter(stream);
  }
  BackendScope(const BackendScope&) = delete;
  BackendScope& operator=(const BackendScope&) = delete;
  BackendScope(BackendScope&&) = delete;
  BackendScope& operator=(BackendScope&&) = delete;
  ~BackendScope() { backend_->leave(); }

 private:
  Backend* backend_;
};

enum class Arithmetic : std::uint8_t {
  Single,
  Mixed,  ///< x and the last residuals in double, everything else in single.
  Double,
};

/// Defined by whichever device is linked. `problem` must outlive the back end. Refuses a job
/// that cannot fit, before allocating.
std::unique_ptr<Backend> make_backend(const Problem& problem, Arithmetic arithmetic, int device);

/// The bytes that a direct solve needs, with y and x.
inline double memory_needed(const Problem& problem, Arithmetic arithmetic) {
  const double real = arithmetic == Arithmetic::Single ? 4 : 8;
  const double fast = arithmetic == Arithmetic::Double ? 8 : 4;
  const auto pixels = static_cast<double>(problem.grid.count());
  const auto elements = static_cast<double>(problem.box.count());
  return (pixels * ((2 * real) + 8 + (4 * fast))) + (elements * ((6 * real) + (8 * fast) + 24));
}

}  // namespace fastphase
