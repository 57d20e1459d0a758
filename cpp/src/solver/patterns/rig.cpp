#include "solver/patterns/rig.hpp"

#include "core/math.hpp"
#include "solver/defects/pixel_grid.hpp"
#include "solver/frame.hpp"
#include "solver/methods/linear_solve.hpp"

namespace fastphase {
namespace {

constexpr Index kBlockSteps = 10;
constexpr Index kAveragedSteps = 4;
constexpr double kBlockFeedback = 0.9;
constexpr Index kBlocksBetweenCameraFits = 2;
constexpr Index kJointSteps = 20;
// Keeps the weights of a clean pattern's darkest pixels finite, in units of the mean.
constexpr double kLeastDark = 1e-4;

Problem problem_for(const Problem& whole, const Level& level, int threads) {
  Problem problem = Problem::for_searching(level.grid, level.grid, threads);
  problem.options.constraint = whole.options.constraint;
  problem.options.fit_background = whole.options.fit_background;
  problem.options.blur = whole.options.blur;
  problem.options.blur_width = whole.options.blur_width;
  for (int axis = 0; axis < level.grid.rank; ++axis) {
    problem.binning[axis] = level.binning[axis];
    problem.center_fraction[axis] = whole.center_fraction[axis] / level.binning[axis];
  }
  return problem;
}

}  // namespace

Rig::Rig(const Context& whole, const Level& level, int threads)
    : level_(&level),
      problem_(problem_for(whole.problem, level, threads)),
      backend_(make_backend(problem_, Arithmetic::Single, whole.device)) {
  const BackendScope scope(*backend_);
  y_ = load_frame(*backend_, problem_, host_array(level.y.data()), {});
  if (whole.fits_camera()) dark_ = std::max(median(level.y) / y_.mean, kLeastDark);
}

Estimate Rig::put(const Start& start) {
  Draft draft = start.x;
  for (std::complex<double>& value : draft.values) value /= std::sqrt(y_.mean);
  Estimate x = backend_->estimates().assemble(y_, draft, middle_of(draft.box));
  x.background = start.background / y_.mean;
  return x;
}

void Rig::take(const Estimate& x, Start& start) {
  start.x = backend_->estimates().fetch(x);
  for (std::complex<double>& value : start.x.values) value *= std::sqrt(y_.mean);
  start.background = x.background * y_.mean;
}

Flags Rig::peak_of_autocorrelation(Index area) {
  const BackendScope scope(*backend_);
  Estimates& estimates = backend_->estimates();
  Projections& projections = backend_->projections();
  const Estimate blank = estimates.random(estimates.lay_out(y_, at_corner(problem_.box)), 0, 0, 0);
  const Field field = projections.begin(blank, problem_.grid);
  return estimates.fetch(projections.shrink_to_area(y_, field, 0, area).estimate).roles;
}

void Rig::advance(Start& start, const Stage& stage, const Watch& watch) {
  const BackendScope scope(*backend_);
  Projections& projections = backend_->projections();
  Field field = projections.begin(put(start), problem_.grid);
  for (Index block = 0; block < stage.hio_blocks + stage.raar_blocks && watch.has_time(); ++block) {
    if (block > 0) field = projections.shrink_to_area(y_, std::move(field), stage.blur, stage.area);
    const Method method = block < stage.hio_blocks ? Method::Hio : Method::Raar;
    field = projections.run(y_, std::move(field), method, kBlockFeedback, kBlockSteps);
    const Index settled = block + 1 - stage.hio_blocks;
    if (settled > 0 && settled % kBlocksBetweenCameraFits == 0)
      fit_camera(field.estimate, stage.averaged_blocks > 0);
  }
  Estimate x = field.estimate;
  measure(x, start);
  for (Index block = 0; block < stage.averaged_blocks && watch.has_time(); ++block) {
    field = projections.run(y_, std::move(field), Method::Raar, kBlockFeedback, kAveragedSteps);
    x = backend_->estimates().blended(std::move(x), field.estimate,
                                      1 / static_cast<double>(block + 2));
  }
  take(x, start);
  recenter(start.x);
}

// An unfinished object leaves light unexplained, which the best background would take up.
// Projections then dim the object's faint fringes to match, so that in the end only a step in both
// together can tell the two apart.
void Rig::fit_camera(Estimate& x, bool with_object) {
  if (dark_ == 0) return;
  const Loss loss{{1, dark_}};
  Model& model = backend_->model();
  Fit fit = model.evaluate(y_, x, loss, true);
  if (with_object && problem_.options.fit_background) {
    Linearization about = model.linearize(y_, x, loss, true);
    CgLimits limits;
    limits.max_steps = kJointSteps;
    limits.reduction = 0;
    const Step step = solve_linear({*backend_, problem_, options_, y_, {}}, about, {},
                                   take_descent(about), limits);
    if (step.steps > 0) {
      const Fit joint = model.evaluate(y_, model.move(about.at, 1, step.step, {}).to, loss, true);
      if (joint.cost < fit.cost) fit.background = joint.background;
    }
  }
  x.background = std::min(fit.background, dark_);
  x.blur = fit.blur;
}

void Rig::measure(const Estimate& x, Start& start) {
  const std::vector<double> excess =
      backend_->measurement().fetch(backend_->noise_probe().residual(y_, x));
  double amplitudes = 0;
  double intensities = 0;
  double light = 0;
  for (std::size_t i = 0; i < excess.size(); ++i) {
    if (std::isnan(excess[i])) continue;
    const double y = level_->y[i] / y_.mean;
    const double model = std::max(y + excess[i], 0.0);
    const double difference = std::sqrt(model) - std::sqrt(std::max(y, 0.0));
    amplitudes += difference * difference;
    intensities += excess[i] * excess[i];
    light += model - x.background;
  }
  const auto measured = static_cast<double>(y_.measured);
  start.misfit = std::fmin(std::sqrt(amplitudes / (measured * (1 - x.background))), 1);
  start.residual = std::sqrt(intensities / (measured * y_.mean_square));
  Estimates& estimates = backend_->estimates();
  const double energy = estimates.rest_energy(x) + estimates.reference_energy(x);
  start.hidden = std::fmax(1 - (light / (energy * static_cast<double>(excess.size()))), 0);
}

// A real object's phase ramp is not periodic, so it must keep clear of the field's edge.
void Rig::recenter(Draft& x) const {
  std::array<std::complex<double>, kMaxRank> moments{};
  std::vector<Index> elements;
  for (Index i = 0; i < x.box.count(); ++i) {
    if (x.roles[i] == kOutside) continue;
    elements.push_back(i);
    const Dims at = x.box.unflatten(i) - middle_of(x.box);
    for (int axis = 0; axis < at.rank; ++axis) {
      const double turns = static_cast<double>(at[axis]) / static_cast<double>(x.box[axis]);
      moments[axis] += std::polar(std::norm(x.values[i]), 2 * math::kPi * turns);
    }
  }
  Dims shift = x.box;
  double angle = 0;
  for (int axis = 0; axis < shift.rank; ++axis) {
    const double a_step = 2 * math::kPi / static_cast<double>(x.box[axis]);
    const double steps = std::arg(moments[axis]) / a_step;
    shift[axis] = std::isfinite(steps) ? -std::lround(steps) : 0;
    angle += a_step * problem_.center_fraction[axis] * static_cast<double>(shift[axis]);
  }
  if (shift == filled(shift.rank, 0)) return;
  Draft moved{x.box, Flags(x.roles.size()), {}, x.blur};
  moved.values.resize(x.values.size());
  for (const Index i : elements) {
    Dims at = x.box.unflatten(i) + shift;
    for (int axis = 0; axis < at.rank; ++axis) at[axis] = wrap(at[axis], x.box[axis]);
    moved.roles[x.box.flatten(at)] = kSample;
    moved.values[x.box.flatten(at)] = std::polar(1.0, angle) * x.values[i];
  }
  x = std::move(moved);
}

double Rig::correlation(const Start& a, const Start& b) {
  const BackendScope scope(*backend_);
  return backend_->comparison().align(put(a), put(b)).correlation;
}

Transfer Rig::merge(std::vector<Start>& starts, const Dims& camera) {
  const BackendScope scope(*backend_);
  std::vector<Estimate> estimates;
  estimates.reserve(starts.size());
  for (const Start& start : starts) estimates.push_back(put(start));
  const Average found = average({*backend_, problem_, options_, y_, {}}, estimates, camera);
  take(found.mean, starts.front());
  // The others' edges lie a fraction of an element from the first one's.
  Flags& roles = starts.front().x.roles;
  const std::vector<double> near = box_blur(problem_.box, {roles.begin(), roles.end()}, 1);
  const double one_neighbor = std::pow(3.0, -problem_.box.rank);
  std::transform(near.begin(), near.end(), roles.begin(),
                 [&](double share) { return share > 0.5 * one_neighbor ? kSample : kOutside; });
  return found.transfer;
}

}  // namespace fastphase
