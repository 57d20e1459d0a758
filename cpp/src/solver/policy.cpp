#include "solver/policy.hpp"

#include <algorithm>
#include <cmath>

namespace fastphase {
namespace {

constexpr Index kNamedMethodSteps = 1000;
// Energies of a lag, over the noise's.
constexpr double kAboveNoise = 3;
constexpr double kFarAboveNoise = 30;

// Small frames can afford many steps of projections; a large one that fails should say so within a
// minute or so.
constexpr Index kPixelStepBudget = 1'000'000'000;
constexpr Index kLeastBudget = 500;
constexpr Index kMostBudget = 10'000;
// A fit that only lacks a second start to confirm it is worth this many times the budget.
constexpr Index kWitnessBudget = 4;
// Positivity makes projections converge several times faster. Each start is a third longer than the
// last, up to this many.
constexpr Index kFirstRunSteps = 1800;
constexpr Index kFirstPositiveRunSteps = 700;
constexpr double kRunGrowth = 4.0 / 3;
constexpr Index kGrowingRuns = 4;
// Feedback farther from the object than this many times its size only costs time.
constexpr Index kFieldPerBox = 4;

}  // namespace

Policy::Policy(const Context& context, const NoiseModel& noise, SpotFinder& finder,
               const Attempt& given)
    : context_(&context), noise_(noise), finder_(&finder), given_(given) {
  const Shape& winding = context.options.winding;
  if (!winding.empty()) given_spot_ = context.problem.position_in_box(winding);
}

Region Policy::whole() const {
  return {context_->problem.box, filled(context_->problem.box.rank, 0)};
}

std::optional<Attempt> Policy::next(Need need) {
  if (need == Need::Nothing) return std::nullopt;
  if (need == Need::Witness || need == Need::RandomRest) {
    queue_.clear();
    if (round_ < Round::Starts) round_ = Round::Starts;
  }
  const Round last = need == Need::Rivals ? Round::Rivals : Round::Starts;
  while (queue_.empty() && round_ <= last) plan(need);
  if (queue_.empty()) return std::nullopt;
  Attempt attempt = std::move(queue_.front());
  queue_.pop_front();
  return attempt;
}

void Policy::plan(Need need) {
  if (context_->options.method != Method::Auto) {
    if (round_ == Round::Given) plan_named_method();
    round_ = Round::Over;
  } else if (round_ == Round::Given) {
    if (given_.given.values) queue_.push_back(std::move(given_));
    round_ = Round::Likeliest;
  } else if (round_ == Round::Likeliest) {
    plan_likeliest();
    round_ = Round::Rivals;
  } else if (round_ == Round::Rivals) {
    plan_rivals();
    round_ = Round::Persistence;
  } else if (round_ == Round::Persistence) {
    plan_persistence();
    round_ = Round::Starts;
  } else if (!plan_start(need)) {
    round_ = Round::Over;
  }
}

void Policy::plan_named_method() {
  Attempt attempt = std::move(given_);
  if (!attempt.given.values) attempt = {Attempt::Start::Schwarz, whole(), spots_in(whole()).front()};
  const Method method = context_->options.method;
  attempt.refine = method == Method::TrustRegion;
  if (!attempt.refine) {
    const Index steps = context_->options.max_iterations.value_or(kNamedMethodSteps);
    attempt.approach = {method, steps, context_->problem.grid, false};
  }
  queue_.push_back(attempt);
}

std::vector<Dims> Policy::spots_in(const Region& region) {
  if (given_spot_) return {*given_spot_ - region.offset};
  std::vector<Dims> spots = finder_->likeliest(region.size);
  // On clean data the fit itself tells the two apart.
  if (noise_.noisy() && context_->problem.mask.empty()) {
    const Dims on_side = finder_->pushed_to_side({region.size, spots.front()});
    if (on_side != spots.front()) spots.insert(spots.begin(), on_side);
  }
  return spots;
}

// Without a dominant spot, refinement ends in a local minimum, which noise can hide.
bool Policy::direct_start_can_mislead() {
  // Speckle with no spot has a level of 0.56, and a spot of twice the rest's norm gives 0.8.
  constexpr double kDominantLevel = 0.7;
  const bool doubtful = noise_.noisy() || (!context_->problem.support_given && !tight_);
  return doubtful && extended_axes(context_->problem.box) > 1 &&
         finder_->spot_level(context_->problem.box) < kDominantLevel * std::exp(-0.5 * noise_.scale());
}

void Policy::plan_likeliest() {
  if (!context_->problem.support_given) look_for_tight_region();
  if (!tight_) {
    whole_spots_ = spots_in(whole());
    // A loose box shows itself by an overlap: the search puts the spot as far in as it can.
    if (overlap_of({context_->problem.box, whole_spots_.front()}).size.count() > 1) look_for_tight_region();
  }
  if (direct_start_can_mislead()) return;
  add_direct(tight_.value_or(whole()), tight_ ? tight_spots_ : whole_spots_);
}

void Policy::look_for_tight_region() {
  if (looked_for_tight_) return;
  looked_for_tight_ = true;
  const Dims& box = context_->problem.box;
  if (!context_->problem.mask.empty() || extended_axes(box) < 2) return;
  const Dims size = finder_->tight_box(box, noise_.scale(), kAboveNoise);
  if (size == box) return;
  // Noise hides outer lags, which then only look empty. A spot's cepstrum tells; with no spot, the
  // autocorrelation must end in a cliff.
  if (context_->has_gaps() || noise_.noisy()) {
    const bool real_edge = direct_start_can_mislead()
                               ? finder_->tight_box(box, noise_.scale(), kFarAboveNoise) == size
                               : finder_->favors(size);
    if (!real_edge) return;
  }

  Region region{size, whole().offset, false};
  tight_spots_ = finder_->likeliest(size);
  if (given_spot_) {
    const Dims room = context_->problem.box - size + filled(size.rank, 1);
    const Dims found = tight_spots_.front();
    const bool as_found = room.contains(*given_spot_ - found);
    const bool as_twin = room.contains(*given_spot_ - size.mirror(found));
    if (!as_found && !as_twin) return;
    tight_spots_ = {as_found ? found : size.mirror(found)};
    region.offset = *given_spot_ - tight_spots_.front();
    region.pinned = as_found != as_twin;
  }
  tight_ = region;
}

void Policy::add_direct(const Region& region, const std::vector<Dims>& spots) {
  for (const Dims& spot : spots) {
    const auto same = [&](const Window& box) {
      return box.size == region.size && box.origin == spot;
    };
    if (std::any_of(tried_.begin(), tried_.end(), same)) continue;
    tried_.push_back({region.size, spot});
    queue_.push_back({Attempt::Start::Schwarz, region, spot});
  }
}

void Policy::add_searched(const Region& region, Lags kind, int count) {
  for (const ScoredSpot& found : finder_->search(kind, region.size, count)) {
    add_direct(region, {found.spot});
  }
}

void Policy::plan_rivals() {
  look_for_tight_region();
  if (whole_spots_.empty()) whole_spots_ = spots_in(whole());
  if (direct_start_can_mislead()) return;
  if (tight_) add_direct(*tight_, tight_spots_);
  if (!given_spot_) {
    const Region likelier = tight_.value_or(whole());
    add_searched(likelier, Lags::Edges, 1);
    add_searched(likelier, Lags::Cepstrum, 2);
  }
  add_direct(whole(), whole_spots_);
}

void Policy::plan_persistence() {
  if (direct_start_can_mislead()) return;
  const Region likelier = tight_.value_or(whole());
  for (const Dims& spot : tight_ ? tight_spots_ : whole_spots_) {
    for (const auto start : {Attempt::Start::Unveiling, Attempt::Start::Schwarz}) {
      if (start == Attempt::Start::Schwarz && !noise_.noisy()) continue;
      queue_.push_back({start, likelier, spot});
      queue_.back().persistent = true;
    }
  }
  if (!given_spot_) add_searched(likelier, Lags::Autocorrelation, 1);
}

Index Policy::projection_budget() const {
  return std::clamp(kPixelStepBudget / context_->problem.grid.count(), kLeastBudget, kMostBudget);
}

std::uint64_t Policy::seed_of(Index start) const {
  // Random numbers use a seed's lowest 24 bits, and this odd factor spreads the caller's over them.
  constexpr std::uint64_t kSpread = 0x9E3779B97F4A7C15;
  const std::uint64_t mixed = static_cast<std::uint64_t>(context_->options.seed) * kSpread;
  return (mixed >> 40U) + static_cast<std::uint64_t>(start) + 1;
}

bool Policy::plan_start(Need need) {
  const Problem& problem = context_->problem;
  const Index budget = projection_budget();
  const Index allowed = need == Need::Witness ? kWitnessBudget * budget : budget;
  const std::optional<Index> wanted = context_->options.starts;
  if (extended_axes(problem.box) < 2 || (wanted ? starts_ >= *wanted : spent_ >= allowed)) {
    return false;
  }
  look_for_tight_region();
  if (whole_spots_.empty()) whole_spots_ = spots_in(whole());

  // A tight box has the first half of the budget, and all that confirms a fit.
  const bool in_tight = tight_ && (need != Need::Anything || 2 * spent_ < budget);
  const Region region = in_tight ? *tight_ : whole();
  const Index run = starts_++;
  Attempt attempt{Attempt::Start::Random, region, (in_tight ? tight_spots_ : whole_spots_).front()};
  attempt.seed = seed_of(run);
  if (need == Need::RandomRest) {
    attempt.start = Attempt::Start::RandomRest;
    queue_.push_back(attempt);
    return true;
  }

  ProjectionPlan& plan = attempt.approach;
  plan.shrinkwrap = !in_tight && problem.mask.empty() && (!problem.support_given || tight_);
  // The Schwarz estimate is one start, so on noisy data it is used only once.
  const bool again = run == 2 && !noise_.noisy();
  if (!plan.shrinkwrap && (run == 0 || again) && (tried_.empty() || need != Need::Witness)) {
    attempt.start = Attempt::Start::Schwarz;
  }
  if (again) plan.method = Method::Raar;
  const bool positive = problem.options.constraint == Constraint::Nonnegative;
  const double steps = static_cast<double>(positive ? kFirstPositiveRunSteps : kFirstRunSteps) *
                       std::pow(kRunGrowth, std::min(run, kGrowingRuns));
  plan.steps = std::min(static_cast<Index>(steps), budget);
  plan.field = problem.grid;
  for (int axis = 0; axis < plan.field.rank; ++axis) {
    plan.field[axis] = std::min(plan.field[axis], kFieldPerBox * region.size[axis]);
  }
  queue_.push_back(attempt);
  return true;
}

}  // namespace fastphase
