// Learns a hologram's geometry, and chooses between the direct and the refined field.
#include "core/machine.hpp"
#include "hologram/direct.hpp"
#include "hologram/envelope.hpp"
#include "hologram/exposure.hpp"
#include "hologram/geometry.hpp"
#include "hologram/judgement.hpp"
#include "hologram/refiner.hpp"

namespace fastphase::hologram {
namespace {

constexpr Index kShortestSide = 32;
constexpr double kBytesAPixel = 100;

// Fringes are gone below this visibility, or this share of the first frame's.
constexpr double kLeastVisibility = 0.005;
constexpr double kLeastOfFirstVisibility = 0.2;

// A misfit beyond the noise moves the refined wave by about this share of itself. Refinement is
// kept only if it moves the wave by more than twice that in energy, and so leaves it nearer.
constexpr double kErrorPerMisfit = 0.8;
// It is worth its time only if it moves the wave by this share of the noise.
constexpr double kWorthwhileChange = 0.5;
constexpr double kMostWeakening = 3;
// A saturated pixel has lost only its top, which counts as this share of a missing one.
constexpr double kClippedShare = 0.03;
// The envelope and the wave are fitted in turn, this many times at most.
constexpr int kEnvelopeRounds = 3;
// The empty field is not divided by where it is below this share of its root mean square.
constexpr double kDarkestEmpty = 1e-3;

Dims checked_shape(const Shape& shape) {
  if (shape.size() != 2 || std::min(shape[0], shape[1]) < kShortestSide) {
    throw std::invalid_argument("the image has shape " + to_text(shape) +
                                "; a hologram has two axes, each of at least 32 pixels");
  }
  require_memory(kBytesAPixel * static_cast<double>(shape[0]) * static_cast<double>(shape[1]),
                 memory_limit(), "a hologram of shape " + to_text(shape));
  return plane(shape[0], shape[1]);
}

Options checked(Options options) {
  if (options.pupil && !(*options.pupil > 0 && *options.pupil <= 0.5)) {
    throw std::invalid_argument("pupil is " + to_text(*options.pupil) +
                                "; give a radius in cycles a pixel, above 0 and at most 0.5");
  }
  if (options.carrier) {
    const Place given((*options.carrier)[0], (*options.carrier)[1]);
    if (!(std::abs(wrapped(given)) > 0 && std::abs(given) < 2)) {
      throw std::invalid_argument("carrier is (" + to_text(given.real()) + ", " +
                                  to_text(given.imag()) +
                                  "); give cycles a pixel, such as (0.25, -0.1), and not zero");
    }
  }
  options.threads = resolve_threads(options.threads);
  return options;
}

/// The reference's intensity a^2 if the fringes have full contrast, from a^2 + energy / a^2 = 1.
double full_contrast_reference(double energy, bool outshone) {
  const double root = std::sqrt(std::max(1 - (4 * energy), 0.0));
  return 0.5 * (1 + (outshone ? -root : root));
}

}  // namespace

class Plan::State {
 public:
  State(const float* image, const Shape& shape, const Options& options, const float* empty,
        const std::uint8_t* valid)
      : options_(checked(options)),
        device_(options_.threads),
        grid_(device_, checked_shape(shape)),
        reader_(device_, grid_.shape.count(), valid) {
    std::vector<Value> wave(grid_.shape.count());
    learn(reader_.read(image, "image"), wave.data());
    if (!sideband_ || empty == nullptr) return;
    const Exposure frame = reader_.read(empty, "empty");
    const double energy = direct().estimate(frame, wave.data());
    if (!has_fringes(energy))
      throw std::invalid_argument("empty shows no fringes at the image's carrier");
    std::vector<Value> better = wave;
    direct_divisor_ = inverse_field(frame, std::move(wave), energy);
    if (!refiner_) return;
    refiner_->refine(frame, better.data(), gain_, envelope_);
    refined_divisor_ = inverse_field(frame, std::move(better), energy);
  }

  [[nodiscard]] Sideband sideband() const {
    const double none = std::numeric_limits<double>::quiet_NaN();
    return sideband_.value_or(Sideband{{none, none}, none});
  }

  Result retrieve(const float* image, Value* field) {
    if (field == nullptr) throw std::invalid_argument("field is a null pointer");
    const Exposure frame = reader_.read(image, "image");
    const double energy = sideband_ ? direct().estimate(frame, field) : 0;
    if (!sideband_ || !has_fringes(energy)) {
      std::fill_n(field, grid_.shape.count(), Value{0, 0});
      return without_fringes(options_);
    }
    const std::optional<Refinement> refined =
        refiner_ ? try_refining(frame, field, 0) : std::nullopt;
    const std::vector<Value>& divisor = refined ? refined_divisor_ : direct_divisor_;
    const double gain = refined ? refined->gain : gain_;
    const WaveFigures figures = direct().finish(frame, field, gain, scale_for(frame, energy),
                                                divisor.empty() ? nullptr : divisor.data());

    Result result;
    result.residual = refined ? refined->residual : figures.residual;
    result.products = refined ? refined->products : 0;
    result.noise_level = std::sqrt(noise_of(frame)) * frame.mean;
    result.dominance = options_.self_referenced
                           ? std::sqrt(std::max(std::pow(figures.contrast, -2) - 1, 0.0))
                           : std::sqrt(std::max((1 / (gain * energy)) - 1, 0.0));
    Findings findings{sideband(), std::sqrt(energy), figures.contrast};
    findings.leak = leak_ * energy / energy_;
    findings.saturated = frame.saturated;
    const double other =
        refined ? model_error(frame, refined->misfit) : direct_error(frame, findings, figures);
    findings.error = std::hypot(noise_error(frame) * (divisor.empty() ? 1 : std::sqrt(2.0)), other);
    // Directions weaken as the sample nears the reference, where their spectra overlap.
    if (refined && findings.leak > noise_error(frame)) {
      findings.error *= 1 + std::min(std::pow(gain * gain * energy, 2), kMostWeakening);
    }
    return judge(std::move(result), findings, options_);
  }

 private:
  Direct& direct() { return *direct_; }

  void learn(const Exposure& frame, Value* wave) {
    const std::vector<Value> spectrum =
        windowed_spectrum(grid_, [&](Index i) { return or_mean(frame.pixels[i]); });
    const PowerMap map(grid_, spectrum);
    sideband_ = find_sideband({grid_, frame.pixels, spectrum, map}, options_);
    if (!sideband_) return;
    photon_ = map.noise(sideband()) * frame.mean;
    direct_ = std::make_unique<Direct>(device_, grid_, sideband(), options_.self_referenced);
    energy_ = direct().estimate(frame, wave);
    if (!has_fringes(energy_)) return sideband_.reset();
    if (!options_.self_referenced) {
      const SelfInterference own = direct().self_interference(spectrum, wave);
      gain_ = std::max(own.gain, 1 / full_contrast_reference(energy_, false));
      leak_ = own.leak;
    }
    if (options_.refine == Refine::Never) return;
    refiner_ =
        std::make_unique<Refiner>(device_, grid_.shape, sideband(), options_.self_referenced);
    if (!try_refining(frame, wave, options_.self_referenced ? 0 : kEnvelopeRounds))
      refiner_.reset();
  }

  /// Replaces the direct wave if the refined one is better. With `rounds`, learns the reference.
  std::optional<Refinement> try_refining(const Exposure& frame, Value* wave, int rounds) {
    const Index count = grid_.shape.count();
    Value* better = spare_.reserve(count);
    device_.for_each(count, [=](Index i) { store(better[i], wave[i]); });
    Refinement done;
    for (int round = 0; round < std::max(rounds, 1); ++round) {
      const double gain = round == 0 ? gain_ : done.gain;
      const bool was_flat = envelope_.empty();
      if (rounds > 0) envelope_ = fit_envelope(grid_.shape, frame, better, gain, envelope_);
      if (round > 0 && was_flat && envelope_.empty()) break;
      done = refiner_->refine(frame, better, gain, envelope_);
      if (done.products == 0 || !std::isfinite(done.gain)) return std::nullopt;
    }
    const double change2 =
        device_.sum<1>(count, [=](Index i) { return std::array{abs2(better[i] - wave[i])}; })[0];
    const double change = std::sqrt(change2 / static_cast<double>(count));
    const bool pays = change > std::sqrt(2.0) * model_error(frame, done.misfit) &&
                      (rounds == 0 || change > kWorthwhileChange * noise_error(frame));
    if (!std::isfinite(change) || !(pays || options_.refine == Refine::Always)) return std::nullopt;
    device_.for_each(count, [=](Index i) { store(wave[i], better[i]); });
    if (rounds > 0) gain_ = done.gain;
    return done;
  }

  [[nodiscard]] bool has_fringes(double energy) const {
    return 2 * std::sqrt(energy) > kLeastVisibility &&
           energy > std::pow(kLeastOfFirstVisibility, 2) * energy_;
  }

  [[nodiscard]] double scale_for(const Exposure& frame, double energy) const {
    if (options_.self_referenced) return std::sqrt(frame.mean);
    return std::sqrt(frame.mean / full_contrast_reference(energy, gain_ * energy_ > 0.5));
  }

  std::vector<Value> inverse_field(const Exposure& frame, std::vector<Value> wave, double energy) {
    const double scale = scale_for(frame, energy);
    direct().finish(frame, wave.data(), gain_, 1, nullptr);
    const auto floor = static_cast<float>(kDarkestEmpty * kDarkestEmpty * energy);
    for (Value& value : wave)
      value = static_cast<float>(1 / (scale * (abs2(value) + floor))) * conj(value);
    return wave;
  }

  [[nodiscard]] double band_share() const { return math::kPi * std::pow(sideband().pupil, 2); }
  [[nodiscard]] double noise_of(const Exposure& frame) const { return photon_ / frame.mean; }
  [[nodiscard]] double noise_error(const Exposure& frame) const {
    return std::sqrt(noise_of(frame) * band_share());
  }

  [[nodiscard]] double model_error(const Exposure& frame, double misfit) const {
    const double expected = noise_of(frame) * std::max(1 - (2 * band_share()), 0.0);
    return kErrorPerMisfit * std::sqrt(std::max((misfit * misfit) - expected, 0.0));
  }

  // A window of n pixels spreads 1 / (pi^2 n radius) of a wave's energy beyond the pupil, and the
  // filter rings by as much along the edges.
  [[nodiscard]] double direct_error(const Exposure& frame, const Findings& findings,
                                    const WaveFigures& figures) const {
    const double sides =
        (1 / static_cast<double>(grid_.shape[0])) + (1 / static_cast<double>(grid_.shape[1]));
    const double ringing = std::sqrt(sides / (2 * sideband().pupil)) / math::kPi;
    if (options_.self_referenced) return std::hypot(ringing * findings.contrast, figures.residual);
    const double clipped = (kClippedShare * static_cast<double>(frame.saturated)) +
                           static_cast<double>(frame.unmeasured);
    const double lost =
        std::sqrt(2 * band_share() * clipped / static_cast<double>(grid_.shape.count()));
    return std::hypot(ringing * findings.contrast, lost * findings.size, findings.leak);
  }

  Options options_;
  cpu::Device device_;
  Grid<float> grid_;
  ExposureReader reader_;
  std::optional<Sideband> sideband_;
  std::unique_ptr<Direct> direct_;
  std::unique_ptr<Refiner> refiner_;  ///< Null if refinement does not pay.
  cpu::Buffer<Value> spare_;
  std::vector<Value> direct_divisor_;
  std::vector<Value> refined_divisor_;
  // What the first frame showed.
  std::vector<float> envelope_;

  double photon_ = 0;  ///< A pixel's variance over its mean.
  double energy_ = 0;
  double gain_ = 1;
  double leak_ = 0;
};

Plan::Plan(const float* image, const Shape& shape, const Options& options, const float* empty,
           const std::uint8_t* valid)
    : state_(std::make_unique<State>(image, shape, options, empty, valid)) {}
Plan::Plan(Plan&&) noexcept = default;
Plan& Plan::operator=(Plan&&) noexcept = default;
Plan::~Plan() = default;

Frequency Plan::carrier() const {
  return {state_->sideband().carrier.real(), state_->sideband().carrier.imag()};
}

double Plan::pupil() const { return state_->sideband().pupil; }

Result Plan::retrieve(const float* image, std::complex<float>* field) {
  return state_->retrieve(image, reinterpret_cast<Value*>(field));
}

}  // namespace fastphase::hologram
