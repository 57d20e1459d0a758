#include "core/math.hpp"
#include "core/thread_pool.hpp"
#include "solver/frame.hpp"
#include "solver/host/arrays.hpp"
#include "solver/methods/approach.hpp"
#include "solver/methods/bright_patch.hpp"
#include "solver/methods/spot_finder.hpp"
#include "solver/starts.hpp"

namespace fastphase {
namespace {

// The rest outshines the spot where y is this many times the spot's own intensity, and this many
// deviations of the noise above that.
constexpr double kOutshining = 4;
constexpr double kBeyondNoise = 5;
// Refinement copes with fewer such pixels by itself, so they are zoomed into only for a witness.
constexpr std::size_t kFewestBrightPixels = 20;

constexpr double kZoomFeedback = 0.9;
constexpr Index kSearchSteps = 800;
constexpr Index kPassingSteps = 100;
constexpr Index kSettlingReductions = 3;
// While the fine detail is missing, refinement is thrown off by an overlap's weak directions, and
// by bright pixels beyond the last crop.
constexpr Index kDetailSteps = 20;
// Noise hides what more steps would gain.
constexpr Index kNoisyDetailSteps = 8;
constexpr Index kSlidingSteps = 5;
constexpr Index kMostSlides = 12;
// The residual that a slide must leave, beside that of staying: chance gives less of a gain.
constexpr double kBetterPlace = 0.97;
// The starts together take about this many steps times pixels.
constexpr Index kSearchBudget = 500'000'000;
constexpr Index kFewestSearches = 3;
constexpr Index kMostSearches = 10;
// Starts that stall do so at misfits of their own, so two that are this close have not.
constexpr double kSameMisfit = 1.03;

using Rest = std::vector<std::complex<double>>;

Rest shifted(const Rest& values, const Dims& box, const Dims& shift) {
  Rest moved(values.size());
  for (Index i = 0; i < box.count(); ++i) {
    const Dims to = box.unflatten(i) + shift;
    if (box.contains(to)) moved[box.flatten(to)] = values[i];
  }
  return moved;
}

/// HIO, and then error reduction, which ends on an object that fits the support.
Estimate project(Backend& backend, const Observation& y, const Dims& grid, const Estimate& start,
                 Index steps, const Watch& watch) {
  Projections& projections = backend.projections();
  Field field = projections.begin(start, grid);
  for (Index step = 0; step < steps + kSettlingReductions && watch.may_go_on(); ++step) {
    const Method method = step < steps ? Method::Hio : Method::ErrorReduction;
    field = projections.step(y, std::move(field), method, kZoomFeedback, 0);
  }
  return std::move(field.estimate);
}

/// HIO on one crop, with the spot held. Objects are in the units of the whole frame's solve.
class CropSolver {
 public:
  struct Outcome {
    Rest rest;
    double misfit = 0;
  };

  CropSolver(const Context& whole, const Crop& crop, const std::vector<double>& y, Flags roles,
             int threads)
      : watch_(whole.watch.without_polling()),
        box_(crop.box),
        roles_(std::move(roles)),
        problem_(Problem::for_searching(crop.grid, crop.box.size, threads)),
        backend_(make_backend(problem_, Arithmetic::Single, whole.device)) {
    const BackendScope scope(*backend_);
    y_ = load_frame(*backend_, problem_, host_array(y.data()), {});
    unit_ = std::sqrt(y_.mean / whole.y.mean);
    roles_[anchor()] = kHeldReference;
  }

  [[nodiscard]] Rest random_rest(double spot, std::uint64_t seed) const {
    Rest rest(roles_.size());
    const auto count = static_cast<double>(std::count(roles_.begin(), roles_.end(), kSample));
    const double size = std::sqrt(std::max((unit_ * unit_) - (spot * spot), 0.0) / count);
    for (Index i = 0; i < box_.size.count(); ++i) {
      rest[i] = std::polar(size, 2 * math::kPi * math::uniform(seed, i));
    }
    return rest;
  }

  Outcome solve(double spot, Rest rest, Index steps) {
    const BackendScope scope(*backend_);
    rest[anchor()] = spot;
    for (std::size_t i = 0; i < rest.size(); ++i) rest[i] *= roles_[i] == kOutside ? 0 : 1 / unit_;
    Estimates& estimates = backend_->estimates();
    const Estimate x =
        project(*backend_, y_, problem_.grid,
                estimates.assemble(y_, {box_.size, roles_, rest}, box_.origin), steps, watch_);
    const Loss loss{{1, std::pow(spot / unit_, 2)}};
    Outcome outcome{estimates.fetch(x).values,
                    backend_->model().evaluate(y_, x, loss, false).weighted_misfit};
    outcome.rest[anchor()] = 0;
    for (std::complex<double>& value : outcome.rest) value *= unit_;
    return outcome;
  }

 private:
  [[nodiscard]] Index anchor() const { return box_.size.flatten(box_.origin); }

  Watch watch_;
  Window box_;
  Flags roles_;
  Problem problem_;
  std::unique_ptr<Backend> backend_;
  Observation y_;
  double unit_ = 1;
};

class Zooming final : public Approach {
 public:
  Zooming(const Context& context, Estimate start, double spot, std::vector<double> y,
          std::vector<Crop> crops, std::uint64_t seed, Index detail_steps, bool slides)
      : context_(&context),
        estimate_(std::move(start)),
        spot_(spot),
        y_(std::move(y)),
        whole_{context.problem.grid, context.problem.center, estimate_.box},
        roles_(context.backend.estimates().fetch(estimate_).roles),
        crops_(std::move(crops)),
        seed_(seed),
        detail_steps_(detail_steps),
        slides_(slides) {}

  [[nodiscard]] bool done() const override { return done_; }

  double step() override {
    Rest rest = search(crops_.front());
    for (std::size_t level = 1; level < crops_.size(); ++level) {
      rest = carried(std::move(rest), crops_[level - 1], crops_[level]);
      rest = solver_for(crops_[level], context_->problem.options.threads)
                 ->solve(spot_, std::move(rest), kPassingSteps)
                 .rest;
    }
    rest = carried(std::move(rest), crops_.back(), whole_);
    rest[estimate_.anchor()] = spot_;
    estimate_ = detailed(std::move(rest), whole_.box.origin, detail_steps_);
    for (Index slides = 0; slides_ && slides < kMostSlides && slide();) ++slides;
    done_ = true;
    return residual_of(estimate_);
  }

  [[nodiscard]] const Estimate& estimate() const override { return estimate_; }
  [[nodiscard]] const char* stage() const override { return "zoom"; }

 private:
  [[nodiscard]] std::unique_ptr<CropSolver> solver_for(const Crop& crop, int threads) const {
    return std::make_unique<CropSolver>(*context_, crop,
                                        cut_about(y_, whole_.grid, crop.peak, crop.grid),
                                        thinned(roles_, whole_, crop), threads);
  }

  // A crop is too small to share between threads, so its starts run two at a time.
  [[nodiscard]] Rest search(const Crop& crop) const {
    const int threads = context_->problem.options.threads;
    const std::array solvers{solver_for(crop, std::max(threads / 2, 1)),
                             solver_for(crop, std::max(threads / 2, 1))};
    const Index starts = std::clamp(kSearchBudget / (kSearchSteps * crop.grid.count()),
                                    kFewestSearches, kMostSearches);
    const std::uint64_t first =
        seed_of(context_->options, static_cast<Index>(seed_) * kMostSearches);
    ThreadPool pool(std::min(threads, 2));
    std::vector<CropSolver::Outcome> outcomes;
    for (Index start = 0; start < starts && (start == 0 || context_->watch.may_go_on());
         start += 2) {
      outcomes.resize(outcomes.size() + 2);
      pool.run_guarded(2, [&](Index slot, int /*worker*/) {
        CropSolver& solver = *solvers.at(slot);
        const bool is_blank = start + slot == 0 && seed_ == 0;
        outcomes[outcomes.size() - 2 + slot] =
            solver.solve(spot_,
                         is_blank ? Rest(crop.box.size.count())
                                  : solver.random_rest(spot_, first + start + slot),
                         kSearchSteps);
      });
      std::stable_sort(outcomes.begin(), outcomes.end(),
                       [](const auto& a, const auto& b) { return a.misfit < b.misfit; });
      outcomes.resize(2);
      if (start + 2 >= kFewestSearches && outcomes[1].misfit < kSameMisfit * outcomes[0].misfit)
        break;
    }
    return std::move(outcomes.front().rest);
  }

  [[nodiscard]] Estimate detailed(Rest values, const Dims& spot, Index steps) const {
    Estimates& estimates = context_->backend.estimates();
    Estimate x = estimate_;
    x.box.origin = spot;
    x.values =
        estimates.assemble(context_->y, {x.box.size, roles_, std::move(values)}, spot).values;
    x = project(context_->backend, context_->y, whole_.grid, estimates.anchored(std::move(x), spot),
                steps, context_->watch);
    return estimates.anchored(std::move(x), spot);
  }

  [[nodiscard]] double residual_of(const Estimate& x) const {
    return relative_residual(context_->backend.model().evaluate(context_->y, x, {}, false),
                             context_->y);
  }

  /// The search can miss an inner spot by an element or a few, which shifts the object in its box
  /// and cuts off a side. Moves it by one element, if that fits better.
  bool slide() {
    const Window box = estimate_.box;
    const Rest values = context_->backend.estimates().fetch(estimate_).values;
    Estimate best = detailed(values, box.origin, kSlidingSteps);
    double least = kBetterPlace * residual_of(best);
    for (int move = 0; move < 2 * box.size.rank; ++move) {
      Dims shift = filled(box.size.rank, 0);
      shift[move / 2] = move % 2 == 0 ? -1 : 1;
      if (!box.size.contains(box.origin + shift)) continue;
      Estimate moved =
          detailed(shifted(values, box.size, shift), box.origin + shift, kSlidingSteps);
      if (const double residual = residual_of(moved); residual < least) {
        least = residual;
        best = std::move(moved);
      }
    }
    estimate_ = std::move(best);
    return estimate_.box.origin != box.origin;
  }

  const Context* context_;
  Estimate estimate_;
  double spot_;
  std::vector<double> y_;
  Crop whole_;
  Flags roles_;
  std::vector<Crop> crops_;
  std::uint64_t seed_;
  Index detail_steps_;
  bool slides_;
  bool done_ = false;
};

}  // namespace

std::unique_ptr<Approach> make_zooming(const Context& context, const NoiseModel& noise,
                                       const Estimate& start, SpotFinder& finder,
                                       std::uint64_t seed) {
  const double spot_level = finder.spot_level(start.box.size);
  std::vector<double> y = context.backend.measurement().fetch(context.y);
  const double bar = (kOutshining * spot_level) + (kBeyondNoise * noise.deviation_at(spot_level));
  std::vector<Crop> crops = crops_of_bright_patch(
      context.problem, y, start.box, bar * context.y.mean, seed == 0 ? kFewestBrightPixels : 1);
  if (crops.empty()) return nullptr;
  // A spot on which two searches agree is not worth sliding.
  const bool placed = !context.options.winding.empty() || !context.problem.mask.empty() ||
                      overlap_of(start.box).size.count() == 1 ||
                      finder.plain_spot(start.box.size) == start.box.origin;
  return std::make_unique<Zooming>(context, start, std::sqrt(spot_level), std::move(y),
                                   std::move(crops), seed,
                                   noise.noisy() ? kNoisyDetailSteps : kDetailSteps, !placed);
}

}  // namespace fastphase
