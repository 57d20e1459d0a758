#include "solver/schedule.hpp"

#include <algorithm>
#include <cmath>

namespace fastphase {
namespace {

constexpr Index kNamedMethodSteps = 1000;
constexpr double kRaarFeedback = 0.98;
constexpr double kSettlingFeedback = 0.95;
constexpr Index kSettlingSteps = 400;
// Energies of a lag, over the noise's.
constexpr double kAboveNoise = 3;
constexpr double kFarAboveNoise = 30;

}  // namespace

Schedule::Schedule(const Problem& problem, const Options& options, const DataSummary& data,
                   const NoiseModel& noise, SpotFinder& finder, bool has_start)
    : problem_(&problem),
      options_(&options),
      data_(data),
      noise_(noise),
      finder_(&finder),
      has_start_(has_start) {
  if (!options.winding.empty()) given_spot_ = problem.position_in_box(options.winding);
}

Region Schedule::whole() const { return {problem_->box, filled(problem_->box.rank, 0)}; }

std::optional<Attempt> Schedule::next() {
  while (queue_.empty() && round_ != Round::Over) {
    if (options_->method != Method::Auto) {
      plan_named_method();
      round_ = Round::Over;
    } else if (round_ == Round::CallersStart) {
      if (has_start_) queue_.push_back({Attempt::Start::Callers, whole(), whole().offset});
      round_ = Round::Likeliest;
    } else if (round_ == Round::Likeliest) {
      plan_likeliest();
      round_ = Round::Fallbacks;
    } else {
      plan_fallbacks();
      round_ = Round::Over;
    }
  }
  if (queue_.empty()) return std::nullopt;
  const Attempt attempt = queue_.front();
  queue_.pop_front();
  return attempt;
}

void Schedule::plan_named_method() {
  Attempt attempt{Attempt::Start::Callers, whole(), whole().offset};
  if (!has_start_) attempt = {Attempt::Start::Schwarz, whole(), spots_in(whole()).front()};
  attempt.method = options_->method;
  attempt.field = problem_->grid;
  if (attempt.method == Method::Raar) attempt.feedback = kRaarFeedback;
  attempt.refine = attempt.method == Method::TrustRegion;
  if (!attempt.refine) attempt.steps = options_->max_iterations.value_or(kNamedMethodSteps);
  queue_.push_back(attempt);
}

std::vector<Dims> Schedule::spots_in(const Region& region) {
  if (given_spot_) return {*given_spot_ - region.offset};
  std::vector<Dims> spots = finder_->likeliest(region.size);
  // On clean data the fit itself tells the two apart.
  if (noise_.noisy() && problem_->mask.empty()) {
    const Dims on_side = finder_->pushed_to_side({region.size, spots.front()});
    if (on_side != spots.front()) spots.insert(spots.begin(), on_side);
  }
  return spots;
}

// Without a dominant spot, refinement ends in a local minimum, which noise can hide.
bool Schedule::direct_start_can_mislead() {
  // Speckle with no spot has a level of 0.56, and a spot of twice the rest's norm gives 0.8.
  constexpr double kDominantLevel = 0.7;
  const bool doubtful = noise_.noisy() || (!problem_->support_given && !tight_);
  return doubtful && extended_axes(problem_->box) > 1 &&
         finder_->spot_level(problem_->box) < kDominantLevel * std::exp(-0.5 * noise_.scale());
}

void Schedule::plan_likeliest() {
  if (!problem_->support_given) look_for_tight_region();
  if (!tight_) {
    whole_spots_ = spots_in(whole());
    // A loose box shows itself by an overlap: the search puts the spot as far in as it can.
    if (overlap_of({problem_->box, whole_spots_.front()}).size.count() > 1) look_for_tight_region();
  }
  if (direct_start_can_mislead()) return;
  add_direct(tight_.value_or(whole()), tight_ ? tight_spots_ : whole_spots_);
}

void Schedule::look_for_tight_region() {
  if (looked_for_tight_) return;
  looked_for_tight_ = true;
  const auto pixels = static_cast<double>(problem_->grid.count());
  const bool gaps = data_.measured < problem_->grid.count();
  const double rounding = 1e-6 * data_.stored_rms;
  const double noise_energy = std::max(noise_.scale(), rounding * rounding) / pixels;
  const Dims size = finder_->tight_box(noise_energy, gaps, kAboveNoise);
  if (size == problem_->box) return;
  // Noise hides outer lags, which then only look empty. A spot's cepstrum tells; with no spot, the
  // autocorrelation must end in a cliff.
  if (gaps || noise_.noisy()) {
    const bool real_edge = direct_start_can_mislead()
                               ? finder_->tight_box(noise_energy, gaps, kFarAboveNoise) == size
                               : finder_->favors(size);
    if (!real_edge) return;
  }

  Region region{size, whole().offset, false};
  tight_spots_ = finder_->likeliest(size);
  if (given_spot_) {
    const Dims room = problem_->box - size + filled(size.rank, 1);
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

void Schedule::add_direct(const Region& region, const std::vector<Dims>& spots) {
  for (const Dims& spot : spots) {
    const auto same = [&](const Window& box) {
      return box.size == region.size && box.origin == spot;
    };
    if (std::any_of(tried_.begin(), tried_.end(), same)) continue;
    tried_.push_back({region.size, spot});
    queue_.push_back({Attempt::Start::Schwarz, region, spot});
  }
}

void Schedule::add_searched(const Region& region, Lags kind, int count) {
  for (const Candidate& found : finder_->search(kind, region.size, count)) {
    add_direct(region, {found.spot});
  }
}

// Small frames can afford many steps; a large one that fails should say so within a minute or so.
Index Schedule::projection_budget() const {
  return std::clamp(Index{1'000'000'000} / problem_->grid.count(), Index{500}, Index{10'000});
}

void Schedule::plan_fallbacks() {
  look_for_tight_region();
  if (whole_spots_.empty()) whole_spots_ = spots_in(whole());
  if (!direct_start_can_mislead()) plan_other_spots();
  if (extended_axes(problem_->box) < 2) return;

  const Index budget = projection_budget();
  const bool shrinkwrap = problem_->mask.empty() && (!problem_->support_given || tight_);
  if (tight_) add_projections(*tight_, tight_spots_.front(), budget / 2, false);
  add_projections(whole(), whole_spots_.front(), tight_ ? budget / 2 : budget, shrinkwrap);
}

void Schedule::plan_other_spots() {
  if (tight_) add_direct(*tight_, tight_spots_);
  const Region likelier = tight_.value_or(whole());
  for (const Dims& spot : tight_ ? tight_spots_ : whole_spots_) {
    queue_.push_back({Attempt::Start::Unveiling, likelier, spot});
  }
  if (!given_spot_) {
    add_searched(likelier, Lags::Edges, 1);
    add_searched(likelier, Lags::Cepstrum, 2);
    add_searched(likelier, Lags::Autocorrelation, 1);
  }
  add_direct(whole(), whole_spots_);
}

void Schedule::add_projections(const Region& region, const Dims& spot, Index budget,
                               bool shrinkwrap) {
  // Positivity makes projections converge several times faster.
  Index steps = problem_->options.constraint == Constraint::Nonnegative ? 400 : 1500;
  // Feedback far from the object only costs time.
  Dims field = problem_->grid;
  for (int axis = 0; axis < field.rank; ++axis) {
    field[axis] = std::min(field[axis], 4 * region.size[axis]);
  }
  for (int run = 0; budget > 0; ++run) {
    Attempt attempt{Attempt::Start::Schwarz, region, spot, Method::Hio};
    if (run % 2 == 1 || run > 2 || shrinkwrap) {
      attempt.start = Attempt::Start::Random;
      attempt.seed = ++seeds_;
    }
    if (run == 2) {
      attempt.method = Method::Raar;
      attempt.feedback = kRaarFeedback;
    }
    attempt.steps = std::min(steps, budget);
    attempt.shrinkwrap = shrinkwrap;
    attempt.field = field;
    queue_.push_back(attempt);
    budget -= attempt.steps;
    steps += steps / 3;
    if (!noise_.noisy() || budget <= 0) continue;

    // Noise keeps HIO moving. Damped and averaged, it settles deeper than any one iterate.
    attempt.start = Attempt::Start::Best;
    attempt.seed = 0;
    attempt.method = Method::Raar;
    attempt.feedback = kSettlingFeedback;
    attempt.steps = std::min(kSettlingSteps, budget);
    attempt.averaged_steps = attempt.steps / 2;
    queue_.push_back(attempt);
    budget -= attempt.steps;
  }
}

}  // namespace fastphase
