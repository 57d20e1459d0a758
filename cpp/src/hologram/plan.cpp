// Learns a hologram's geometry from one frame, and holds each later frame against it.
#include "core/machine.hpp"
#include "hologram/empty.hpp"
#include "hologram/exposure.hpp"
#include "hologram/setup.hpp"

namespace fastphase::hologram {
namespace {

constexpr Index kShortestSide = 32;
constexpr double kBytesAPixel = 100;

// Fringes are gone below this visibility, or this share of the first frame's.
constexpr double kLeastVisibility = 0.005;
constexpr double kLeastOfFirstVisibility = 0.2;

// An empty hologram's sideband has at least this many times the power of all else there.
constexpr double kLeastEmptySignal = 1;
// A peak that has moved by more than this many bins is followed. Less may be the sample's doing.
constexpr double kLeastDrift = 1.5;
// A frame is searched anew if it has this many times the power beyond the pupil that the first
// had, and more than the noise within it.
constexpr double kMoreCutOff = 2;
// So is one whose sideband has kept less than this share of its power.
constexpr double kFaded = 0.5;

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
  if (options.curvature) {
    // Beyond this the carrier would cross the whole spectrum within the shortest frame.
    constexpr double kMostSlope = 1.0 / kShortestSide;
    for (const double slope : *options.curvature) {
      if (std::fabs(slope) <= kMostSlope) continue;
      throw std::invalid_argument("curvature holds " + to_text(slope) +
                                  "; give cycles a pixel squared, such as (1e-4, 0, 1e-4)");
    }
    if (options.self_referenced && *options.curvature != Curvature{})
      throw std::invalid_argument("a self-referenced frame has no curvature of its reference");
  }
  options.threads = resolve_threads(options.threads);
  return options;
}

}  // namespace

class Plan::State {
 public:
  State(const float* image, const Shape& shape, const Options& options, const std::uint8_t* valid)
      : options_(checked(options)),
        work_(options_.threads, checked_shape(shape)),
        reader_(work_.device, work_.grid.shape, valid),
        setup_(learn(reader_.read(image, "image"), options_)) {
    if (setup_ && !has_fringes(setup_->first_energy())) setup_.reset();
  }

  [[nodiscard]] Sideband sideband() const {
    const double none = std::numeric_limits<double>::quiet_NaN();
    return setup_ ? setup_->geometry().sideband : Sideband{{none, none}, none, {none, none, none}};
  }

  void add_empty(const float* image) {
    const Exposure frame = reader_.read(image, "empty");
    if (!setup_) return;
    const Balance balance = setup_->balance_of(survey(frame));
    for (const bool refining : {false, true}) {
      if (refining && !setup_->refines()) return;
      std::vector<Value> field(work_.grid.shape.count());
      const double energy = setup_->estimate(frame, field.data());
      if (!has_fringes(energy) || balance.signal < kLeastEmptySignal * balance.interference)
        throw std::invalid_argument("empty shows no fringes at the image's carrier");
      const auto refined =
          refining ? setup_->refine(frame, balance, field.data(), true) : std::nullopt;
      const Findings found =
          setup_->finish(frame, balance, energy, refined, field.data(), nullptr, nullptr);
      (refining ? refined_empty_ : direct_empty_)
          .add(std::move(field), found.error / found.coverage.size);
    }
  }

  Result retrieve(const float* image, Value* field, std::uint8_t* valid) {
    if (field == nullptr) throw std::invalid_argument("field is a null pointer");
    const Exposure frame = reader_.read(image, "image");
    if (!setup_) return nothing(field, valid);
    const PowerMap map = survey(frame);
    Balance balance = setup_->balance_of(map);
    const std::unique_ptr<Setup> own = follow(frame, map, balance);
    Setup& setup = own ? *own : *setup_;
    if (own) balance = own->first_balance();
    const double energy = setup.estimate(frame, field);
    if (!has_fringes(energy)) return nothing(field, valid);
    const auto refined =
        setup.refines() ? setup.refine(frame, balance, field, options_.refine == Refine::Always)
                        : std::nullopt;
    const EmptyField& empty = refined ? refined_empty_ : direct_empty_;
    Findings found = setup.finish(frame, balance, energy, refined, field, empty.inverse(), valid);
    found.error = std::hypot(found.error, empty.error() * found.coverage.size);
    found.followed = own != nullptr;
    return judge(found, options_);
  }

 private:
  PowerMap survey(const Exposure& frame) {
    if (options_.poll) options_.poll();
    work_.spectrum.take(frame, sideband().curvature);
    return PowerMap(work_.spectrum);
  }

  std::unique_ptr<Setup> learn(const Exposure& frame, const Options& options) {
    std::optional<Geometry> found = find_geometry(frame, options, work_.spectrum,
                                                  work_.spare.reserve(work_.grid.shape.count()));
    if (!found) return nullptr;
    const Place carrier = found->sideband.carrier;
    // A later frame takes the twin that the first took.
    if (learnt_ && std::norm(wrapped(carrier + sideband().carrier)) <
                       std::norm(wrapped(carrier - sideband().carrier))) {
      found = found->twin();
      work_.spectrum.take(frame, found->sideband.curvature);
    }
    learnt_ = true;
    return std::make_unique<Setup>(work_, options, *found, frame);
  }

  // A frame that the plan's geometry does not suit gets one of its own. The plan stays as it is, so
  // that no result depends on the frames before it.
  std::unique_ptr<Setup> follow(const Exposure& frame, const PowerMap& map,
                                const Balance& balance) {
    if (options_.self_referenced) return nullptr;
    const Geometry& known = setup_->geometry();
    const Balance& first = setup_->first_balance();
    Options options = options_;
    if (!setup_->refines()) options.refine = Refine::Never;
    const Place carrier = known.sideband.carrier;
    bool moved = false;
    if (!options.carrier && known.peak) {
      const std::optional<Place> peak = peak_near(work_.spectrum, map, carrier);
      const Place drift = wrapped(peak.value_or(carrier) - *known.peak);
      const Dims& shape = work_.grid.shape;
      moved = !peak || std::hypot(drift.real() * static_cast<double>(shape[0]),
                                  drift.imag() * static_cast<double>(shape[1])) > kLeastDrift;
    }
    const bool wider = balance.cut_off > (kMoreCutOff * first.cut_off) + balance.interference;
    const bool faded = balance.signal < kFaded * first.signal;
    if (moved || (!options.carrier && (faded || (wider && !known.peak))))
      return learn(frame, options);
    if (!wider || options.pupil) return nullptr;
    options.carrier = {carrier.real(), carrier.imag()};
    options.curvature = known.sideband.curvature;
    return learn(frame, options);
  }

  [[nodiscard]] bool has_fringes(double energy) const {
    return 2 * std::sqrt(energy) > kLeastVisibility &&
           energy > std::pow(kLeastOfFirstVisibility, 2) * setup_->first_energy();
  }

  Result nothing(Value* field, std::uint8_t* valid) const {
    std::fill_n(field, work_.grid.shape.count(), Value{0, 0});
    if (valid != nullptr) std::fill_n(valid, work_.grid.shape.count(), 0);
    return without_fringes(sideband(), options_);
  }

  Options options_;
  Workspace work_;
  ExposureReader reader_;
  bool learnt_ = false;
  std::unique_ptr<Setup> setup_;  ///< Null if the first frame showed no fringes.
  // The filter's faults cancel between two direct fields, so each kind has its own.
  EmptyField direct_empty_;
  EmptyField refined_empty_;
};

Plan::Plan(const float* image, const Shape& shape, const Options& options, const float* empty,
           const std::uint8_t* valid)
    : state_(std::make_unique<State>(image, shape, options, valid)) {
  if (empty != nullptr) add_empty(empty);
}
Plan::Plan(Plan&&) noexcept = default;
Plan& Plan::operator=(Plan&&) noexcept = default;
Plan::~Plan() = default;

Frequency Plan::carrier() const {
  return {state_->sideband().carrier.real(), state_->sideband().carrier.imag()};
}

double Plan::pupil() const { return state_->sideband().pupil; }

Curvature Plan::curvature() const { return state_->sideband().curvature; }

void Plan::add_empty(const float* empty) { state_->add_empty(empty); }

Result Plan::retrieve(const float* image, std::complex<float>* field) {
  return retrieve(image, field, nullptr);
}

Result Plan::retrieve(const float* image, std::complex<float>* field, std::uint8_t* valid) {
  return state_->retrieve(image, reinterpret_cast<Value*>(field), valid);
}

}  // namespace fastphase::hologram
