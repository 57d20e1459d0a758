// What the solver asks of a device. Only scalars cross this interface during a solve.
//
// Inside, y is divided by its mean and the DFT is unnormalised, so that x has norm 1 and the
// Hessian is near the identity. The "rest" is x without its spot, the bright element.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>

#include "core/dims.hpp"
#include "core/problem.hpp"

namespace fastphase {

/// A caller's dense array.
struct Array {
  void* data = nullptr;
  bool is_float = false;  ///< Single precision, for a real or complex array.
  bool on_device = false;
};

/// The variance of a pixel of intensity y is proportional to slope * y + offset.
struct Variance {
  double slope = 0;
  double offset = 1;
};

struct DataSummary {
  Index measured = 0;
  Index infinite = 0;
  double mean = 0;         ///< In the caller's units.
  double mean_square = 0;  ///< This and the next are in units of the mean.
  double stored_rms = 0;   ///< Of the numbers we keep for y, which sets their rounding error.
  bool integers = false;
};

/// The factor that turns a Variance into the variance found at lags that hold no signal.
struct NoiseSample {
  double scale = 0;
  double samples = 0;  ///< Its degrees of freedom; 0 if there is no such lag.
};

class Component {
 public:
  Component() = default;
  Component(const Component&) = delete;
  Component& operator=(const Component&) = delete;
  Component(Component&&) = delete;
  Component& operator=(Component&&) = delete;
  virtual ~Component() = default;
};

/// The frame being solved.
class Measurement : public Component {
 public:
  virtual DataSummary load(const Array& y, const Array& valid) = 0;
  /// Writes |F x|^2 for a caller's x.
  virtual void simulate(const Array& x, const Array& y) = 0;
  /// Writes the loaded y, interpolated onto a finer grid.
  virtual void resample(const Dims& grid, const Array& y) = 0;
};

class NoiseProbe : public Component {
 public:
  /// From y alone, on those of `lines` lines along an axis that have no missing pixel.
  virtual NoiseSample sample_data(int axis, const Variance& variance, Index lines) = 0;
  /// Keeps the residual of the current x for the three below.
  virtual void take_residual() = 0;
  virtual NoiseSample sample_residual(int axis, const Variance& variance, Index lines) = 0;
  /// How much of the weighted misfit lies at the lags that an object in the box can reach.
  virtual double misfit_within_reach(const Variance& variance) = 0;
  /// One reweighted regression of the squared residual on the fitted intensity.
  virtual Variance regress(const Variance& variance) = 0;
};

/// Hides parts of y for a while.
class Veil : public Component {
 public:
  /// Measures everywhere the local swing of y about the spot's own intensity, relative to that.
  virtual void survey(double spot_level) = 0;
  /// Makes y whole but for the pixels that swing more. Returns how many those are.
  virtual Index hide_above(double swing) = 0;
};

enum class Lags : std::uint8_t {
  Cepstrum,
  Autocorrelation,
  Edges,  ///< The autocorrelation, differenced twice along each axis.
};

struct Candidate {
  Dims spot;
  double score = 0;  ///< Lower is better. A likelihood is per lag, and 0 for no spot at all.
};

/// The search for the spot, and the Schwarz transform.
class Estimator : public Component {
 public:
  /// Transforms y to the lags that an object in `box` has. log y is cut off at `floor`.
  /// Returns the value at lag 0.
  virtual double compute_lags(Lags kind, const Dims& box, double floor) = 0;
  /// The mean energy of the lags at `distance` along an axis.
  virtual double lag_energy(int axis, Index distance) = 0;
  /// Scores one of each pair of twin spots in `box`: by likelihood for the cepstrum and edges, by
  /// box convolution for the autocorrelation.
  virtual void score_spots(const Dims& box) = 0;
  /// The best spot not taken yet.
  virtual std::optional<Candidate> take_spot() = 0;
  /// The likelihood of a spot under the support's mask; after score_spots.
  virtual double score_in_mask(const Dims& spot) = 0;
  /// Sets x from the cepstrum.
  virtual void schwarz_transform() = 0;
};

/// How x is written out.
struct Placement {
  Dims offset;        ///< Of x's box in the problem's.
  Dims spot;          ///< Made real and positive; in x's box, before any flip.
  bool flip = false;  ///< Write the twin.
};

/// The current estimate x.
class Iterate : public Component {
 public:
  /// Says what box x fills and where its spot is; the values are yet to be set.
  virtual void lay_out(const Window& box) = 0;
  [[nodiscard]] virtual Window box() const = 0;
  virtual void set_lone_spot(double magnitude) = 0;
  /// Sets x from a caller's array; false if that is not finite.
  virtual bool read(const Array& x) = 0;
  virtual void write(const Placement& placement, const Array& x) = 0;
  virtual Dims brightest() = 0;
  /// Makes another element the spot, turns it real and applies the constraints.
  virtual void move_spot(const Dims& spot) = 0;
  virtual double magnitude(const Dims& position) = 0;
  virtual double rest_energy() = 0;
  /// The energy that a shift by one element pushes out of the support.
  virtual double energy_pushed_out(int axis, int direction) = 0;
  /// Positive if the energy lies more towards the end of the box than its start.
  virtual double lean() = 0;
  virtual void save() = 0;
  virtual void restore() = 0;
};

struct Loss {
  Variance variance;
  bool poisson = false;  ///< Take the variance from the model, not from y: a true likelihood.
  double prior = 0;      ///< The weight of |rest|^2 / 2.
};

struct Fit {
  double cost = 0;             ///< With the prior.
  double weighted_misfit = 0;  ///< The sum of squared residuals over their Variance.
  double misfit = 0;           ///< The sum of squared residuals.
  double rest_energy = 0;
  double gradient_norm2 = 0;
  double background = 0;
};

enum class Vector : std::uint8_t { Residual, Direction, Product, Step };

/// The cost and its Gauss-Newton model, on vectors that obey the constraints.
class Model : public Component {
 public:
  /// `precise` transforms in the plan's precision rather than the fast one. `linearize` also
  /// prepares Hessian products and leaves minus the gradient in Residual.
  virtual Fit evaluate(const Loss& loss, bool precise, bool linearize) = 0;
  /// Product = Hessian * Direction. Returns Direction . Product.
  virtual double multiply() = 0;
  /// Step += length * Direction and Residual -= length * Product. Returns |Residual|^2.
  virtual double advance(double length, bool first) = 0;
  /// Direction = source + weight * Direction.
  virtual void turn(Vector source, double weight) = 0;
  /// x += step * Step + residual * Residual. Returns the squared length of the move. undo_move()
  /// goes back to before the last move that had `checkpoint` set.
  virtual double move(double step, double residual, bool checkpoint) = 0;
  virtual void undo_move() = 0;
  /// Residual = white noise of unit variance. Returns |Residual|^2.
  virtual double randomize() = 0;
};

struct Weakness {
  Index directions = 0;      ///< Real directions that y fixes only to second order.
  double amplification = 1;  ///< Roughly how much they magnify a misfit into an error.
};

/// Lifts the weak directions that an inner spot has.
class Preconditioner : public Component {
 public:
  /// Adapts to the current x. Overwrites Product.
  virtual Weakness update(double prior) = 0;
  /// Product = preconditioner * Residual. Returns Residual . Product.
  virtual double apply() = 0;
};

/// Iterated projections on a field that surrounds the box.
class Projections : public Component {
 public:
  /// Starts from x; with a non-zero seed, from random phases. The field is zero outside `extent`.
  virtual void begin(const Dims& extent, std::uint64_t seed) = 0;
  /// Returns the squared distance between the two projections.
  virtual double step(Method method, double feedback) = 0;
  /// Shrinkwrap: replaces the support by where the blurred object, or before the first step the
  /// autocorrelation, exceeds a share of its peak.
  virtual void shrink_support(double blur, double threshold) = 0;
  /// Moves x this share of the way to the current estimate.
  virtual void blend_into_object(double share) = 0;
};

struct ObjectiveOptions {
  bool normalized = true;
  std::optional<Dims> spot;  ///< Whose imaginary part is regularised...
  double phase_weight = 0;   ///< ...and how strongly.
};

/// The paper's cost functions, on callers' arrays and in their units.
class Objective : public Component {
 public:
  virtual void configure(const ObjectiveOptions& options) = 0;
  virtual double cost(const Array& x) = 0;
  virtual void gradient(const Array& x, const Array& out) = 0;
  virtual void hessian_product(const Array& x, const Array& v, bool exact, const Array& out) = 0;
};

class Backend : public Component {
 public:
  /// Brackets every use, to select the device and the caller's stream.
  virtual void enter(void* stream) = 0;
  virtual void leave() noexcept = 0;

  virtual Measurement& measurement() = 0;
  virtual NoiseProbe& noise_probe() = 0;
  virtual Veil& veil() = 0;
  virtual Estimator& estimator() = 0;
  virtual Iterate& iterate() = 0;
  virtual Model& model() = 0;
  virtual Preconditioner& preconditioner() = 0;
  virtual Projections& projections() = 0;
  virtual Objective& objective() = 0;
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
