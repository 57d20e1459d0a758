#include "solver/patterns/survey.hpp"

#include <exception>
#include <numeric>

#include "core/math.hpp"
#include "solver/patterns/consensus.hpp"
#include "solver/starts.hpp"

namespace fastphase {
namespace {

// A field this many times the estimated extent oversamples any object more than twice. Binning by
// less than the next factor is not worth its blur.
constexpr double kFieldPerExtent = 3;
constexpr double kLeastBinning = 1.3;
constexpr Index kShortestAxis = 48;
// A support is loose if it is this many times the estimated extent along some axis.
constexpr double kLoose = 1.4;
constexpr double kFilling = 0.85;
// The search runs on a grid that is cropped to about this many pixels, in two and more dimensions.
constexpr double kSearchPixels = 160 * 160;
constexpr double kSearchVoxels = 48 * 48 * 48;
constexpr double kLevelGrowth = 2;

constexpr Index kStarts = 8;
constexpr Index kFewestKept = 4;
// The first area is this many times that of a box of the estimated extent.
constexpr double kFirstArea = 1.8;
// A blur washes out the finest fringes, so the object is larger than they suggest.
constexpr double kAreaUnderBlur = 1.6;
constexpr double kShrinkage = 0.8;
constexpr Index kMostStages = 22;
constexpr double kSmallestArea = 6;
// The blur of the outline narrows over so many stages, in elements.
constexpr double kWidestOutline = 2;
constexpr double kNarrowestOutline = 1;
constexpr double kNarrowingStages = 10;
constexpr Index kHioBlocks = 4;
constexpr Index kRaarBlocks = 6;
constexpr Index kAveragedBlocks = 15;
// If the starts do not agree, new ones get stages that are this many times as long.
constexpr Index kSearches = 2;
constexpr Index kLaterStageLength = 3;
constexpr double kSecondMargin = 2;
constexpr double kSlowShrinkage = 0.87;
// The area stays, for so many stages in all, while the best misfit is this share of the median.
constexpr double kLeadingMisfit = 0.8;
constexpr Index kMostWaits = 6;

// A support that cuts into the object shows in the misfit long before the starts stop agreeing.
constexpr double kMisfitWeight = 2;
// The search ends when the misfit is this many times that of the best agreement, or beyond hope.
constexpr double kPastTheKnee = 1.3;
constexpr double kHopelessStrain = 0.15;
// The strain is measured against areas up to this many times as large.
constexpr double kLooser = 2;
// Once some agree, a start with this many times their misfit is dropped.
constexpr double kPoorMisfit = 1.2;
// A fitted blur and the object settle slowly together, until its variance moves by this share.
constexpr double kSettledBlur = 0.005;
// Finer levels keep as many starts as have this many pixels together.
constexpr Index kSharpeningPixels = Index{1} << 20U;

double light_on(const Level& level) {
  return std::accumulate(level.y.begin(), level.y.end(), 0.0,
                         [](double sum, double y) { return std::isnan(y) ? sum : sum + y; });
}

Sampling camera_of(const Problem& problem) { return {problem.grid, problem.binning}; }

}  // namespace

bool Survey::Standings::agree() const {
  return agreement >= kLeastAgreement && starts.front().misfit <= kMostAmplitudeMisfit &&
         strain <= kMostStrain;
}

std::tuple<bool, bool, double> Survey::Standings::rank() const {
  const double spread2 = std::isnan(agreement) ? 0 : 2 * (1 - agreement);
  // One start alone fits best in the largest support, so it pays for its area instead.
  const double misfit = starts.front().misfit * (std::isnan(agreement) ? std::sqrt(area) : 1);
  return {!agree(), strain > kMostStrain, spread2 + std::pow(kMisfitWeight * misfit, 2)};
}

bool Survey::is_useful(const Context& context) {
  const Problem& problem = context.problem;
  if (!problem.support_given) return true;
  const PerAxis extent =
      object_extent(problem.grid, context.backend.measurement().fetch(context.y));
  bool fine = static_cast<double>(problem.grid.count()) > kSearchVoxels;
  for (int axis = 0; axis < problem.box.rank; ++axis) {
    const auto side = static_cast<double>(problem.box[axis]);
    if (side > kLoose * extent[axis]) return true;
    fine = fine && static_cast<double>(problem.grid[axis]) > kLeastBinning * kFieldPerExtent * side;
  }
  return fine;
}

Survey::Survey(const Context& context)
    : context_(&context),
      wanted_starts_(context.options.starts.value_or(kStarts)),
      pool_(static_cast<int>(std::min<Index>(context.problem.options.threads, wanted_starts_))) {
  const Problem& problem = context.problem;
  std::vector<double> y = context.backend.measurement().fetch(context.y);
  const PerAxis shown = object_extent(problem.grid, y);
  for (int axis = 0; axis < problem.box.rank; ++axis) {
    extent_.at(axis) = std::min(shown.at(axis), kLoose * static_cast<double>(problem.box[axis]));
  }
  lay_out_levels(std::move(y));
  use_level(0);
  begin_search();
}

void Survey::lay_out_levels(std::vector<double> y) {
  const Problem& problem = context_->problem;
  Dims grid = problem.grid;
  for (int axis = 0; axis < grid.rank; ++axis) {
    const Index needed =
        fast_length(std::max(static_cast<Index>(kFieldPerExtent * extent_[axis]), kShortestAxis));
    if (kLeastBinning * static_cast<double>(needed) <= static_cast<double>(grid[axis])) {
      grid[axis] = needed;
    }
  }
  const Level whole = binned(problem, std::move(y), grid);
  const auto at_least = [&](const Dims& lengths, double share) {
    Dims rounded = grid;
    for (int axis = 0; axis < grid.rank; ++axis) {
      const auto length = static_cast<Index>(share * static_cast<double>(lengths[axis]));
      rounded[axis] = std::min(fast_length(std::max(length, kShortestAxis)), grid[axis]);
    }
    return rounded;
  };
  Dims finest = at_least(extent_of_signal(whole), 1);
  if (!(light_on(cropped(whole, finest)) > 0)) finest = grid;
  const double budget = grid.rank > 2 ? kSearchVoxels : kSearchPixels;
  const double coarsest = std::pow(budget / static_cast<double>(finest.count()), 1.0 / grid.rank);
  const int steps = static_cast<int>(std::ceil(-std::log(coarsest) / std::log(kLevelGrowth)));
  for (int step = steps; step > 0; --step) {
    // Rounding up lengthens an axis by an eighth on average.
    const Dims lengths = at_least(finest, 0.875 * std::pow(coarsest, 1.0 * step / steps));
    Level level = cropped(whole, lengths);
    // A beamstop may leave too little of a small grid.
    if (lengths != finest && light_on(level) > 0) levels_.push_back(std::move(level));
  }
  levels_.push_back(cropped(whole, finest));
}

void Survey::use_level(std::size_t level) {
  level_ = level;
  rigs_.clear();
  const int threads = context_->problem.options.threads / pool_.threads();
  for (int worker = 0; worker < pool_.threads(); ++worker) {
    rigs_.push_back(std::make_unique<Rig>(*context_, levels_[level], threads));
  }
}

template <class F>
void Survey::side_by_side(Index count, const F& job) {
  std::vector<std::exception_ptr> errors(count);
  pool_.run(count, [&](Index task, int worker) {
    try {
      job(task, *rigs_[worker]);
    } catch (...) {
      errors[task] = std::current_exception();
    }
  });
  for (const std::exception_ptr& error : errors) {
    if (error) std::rethrow_exception(error);
  }
}

/// The caller's mask, or else an ellipsoid of the estimated extent.
Flags Survey::first_outline() const {
  const Problem& problem = context_->problem;
  const Level& level = levels_.front();
  Flags outline(level.grid.count());
  for (Index i = 0; i < level.grid.count(); ++i) {
    Dims at = level.grid.unflatten(i) - middle_of(level.grid);
    double radius2 = 0;
    for (int axis = 0; axis < at.rank; ++axis) {
      const double offset =
          static_cast<double>(at[axis]) * camera_of(problem).span(axis) / level.span(axis);
      radius2 += std::pow(2 * offset / (std::pow(kFirstArea, 1.0 / at.rank) * extent_[axis]), 2);
      at[axis] = std::lround(offset) + (problem.box[axis] / 2);
    }
    outline[i] = (problem.mask.empty() ? radius2 <= 1 : problem.allows(at)) ? kSample : kOutside;
  }
  outline[level.grid.flatten(middle_of(level.grid))] = kSample;
  return outline;
}

void Survey::begin_search() {
  const Problem& problem = context_->problem;
  const Level& level = levels_.front();
  double estimated = kFirstArea * (problem.dims_far_lags() ? kAreaUnderBlur : 1);
  double allowed =
      static_cast<double>(problem.mask.empty() ? problem.box.count() : problem.supported);
  for (int axis = 0; axis < level.grid.rank; ++axis) {
    const double per_element = level.span(axis) / camera_of(problem).span(axis);
    estimated *= extent_[axis] * per_element;
    allowed *= per_element;
  }
  // A later search goes slowly past the area that came nearest. If that was the first one, the
  // object may be larger than its fringes suggested.
  focused_ = best_ && best_->area < first_area_;
  if (best_) estimated = kSecondMargin * (focused_ ? best_->area : first_area_);
  first_area_ = std::max(std::min(estimated, allowed), kSmallestArea);
  const std::array outlines{first_outline(),
                            rigs_.front()->peak_of_autocorrelation(std::lround(first_area_))};
  const double height =
      std::sqrt(light_on(level) / static_cast<double>(level.grid.count()) / first_area_);
  now_ = {{}, first_area_};
  for (Index number = 0; number < wanted_starts_; ++number) {
    Draft& x = now_.starts.emplace_back().x;
    x = {level.grid, outlines.at(number % 2), {}};
    const std::uint64_t seed = seed_of(context_->options, (search_ * wanted_starts_) + number);
    x.values.resize(x.roles.size());
    for (Index i = 0; i < level.grid.count(); ++i) {
      if (x.roles[i] != kOutside)
        x.values[i] = std::polar(height, 2 * math::kPi * math::uniform(seed, i));
    }
  }
  stage_ = waits_ = 0;
}

bool Survey::may_fill_support() const {
  for (int axis = 0; axis < context_->problem.box.rank; ++axis) {
    if (extent_.at(axis) < kFilling * static_cast<double>(context_->problem.box[axis]))
      return false;
  }
  return true;
}

Index Survey::witnesses() const {
  return std::min(static_cast<Index>(now_.starts.size()) - 1, kWitnesses);
}

void Survey::run_stage(const Stage& stage) {
  std::vector<Start>& starts = now_.starts;
  side_by_side(static_cast<Index>(starts.size()),
               [&](Index i, Rig& rig) { rig.advance(starts[i], stage, context_->watch); });
  std::stable_sort(starts.begin(), starts.end(),
                   [](const Start& a, const Start& b) { return a.misfit < b.misfit; });
  std::vector<double> correlations(witnesses());
  side_by_side(witnesses(), [&](Index i, Rig& rig) {
    correlations[i] = rig.correlation(starts[i + 1], starts.front());
  });
  if (witnesses() > 0) now_.agreement = *std::min_element(correlations.begin(), correlations.end());
}

Progress Survey::step() {
  const bool shrinking = phase_ == Phase::Shrinking;
  const auto running = static_cast<Index>(now_.starts.size());
  shrinking ? shrink() : sharpen();
  // Starts that have only just been drawn have nothing to show.
  const Standings& shown = best_ && stage_ == 0 && waits_ == 0 ? *best_ : now_;
  return {0, shown.starts.front().residual, shrinking ? "shrinkwrap" : "sharpen", running,
          shown.agreement};
}

void Survey::shrink() {
  const double narrowed = std::min(static_cast<double>(stage_) / kNarrowingStages, 1.0);
  const Index length = search_ == 0 ? 1 : kLaterStageLength;
  const double shrinkage = focused_ ? kSlowShrinkage : kShrinkage;
  now_.area = first_area_ * std::pow(shrinkage, stage_);
  run_stage({std::lround(now_.area),
             kWidestOutline + (narrowed * (kNarrowestOutline - kWidestOutline)),
             length * kHioBlocks, length * kRaarBlocks});
  const double misfit = now_.starts.front().misfit;
  double looser = misfit;
  for (const auto& [area, fit] : misfits_) {
    if (area <= kLooser * now_.area) looser = std::min(looser, fit);
  }
  misfits_.emplace_back(now_.area, misfit);
  now_.strain = std::sqrt((misfit * misfit) - (looser * looser));
  if (!best_ || now_.rank() < best_->rank()) best_ = now_;
  if (now_.agree() && !context_->options.starts) {
    while (static_cast<Index>(now_.starts.size()) > kFewestKept &&
           now_.starts.back().misfit > kPoorMisfit * misfit) {
      now_.starts.pop_back();
    }
  }
  // The others may yet follow a start that has broken through.
  const double typical = now_.starts[now_.starts.size() / 2].misfit;
  const bool led = misfit < kLeadingMisfit * typical && misfit <= kMostAmplitudeMisfit;
  if (led && !best_->agree() && waits_++ < kMostWaits) return;
  ++stage_;
  const bool past_best =
      now_.area < best_->area && misfit > kPastTheKnee * best_->starts.front().misfit;
  if ((past_best && (best_->agree() || now_.strain > kHopelessStrain)) || stage_ >= kMostStages ||
      now_.area * shrinkage < kSmallestArea) {
    end_search();
  }
}

void Survey::end_search() {
  if (!best_) return;
  if (!best_->agree() && wanted_starts_ > 1 && ++search_ < kSearches) return begin_search();
  now_ = std::move(*best_);
  best_.reset();
  phase_ = Phase::Sharpening;
  stage_ = 0;
}

void Survey::sharpen() {
  const bool finer = level_ + 1 < levels_.size();
  if (finer) {
    const Level& from = levels_[level_];
    const Level& to = levels_[level_ + 1];
    const Index kept = std::max(kSharpeningPixels / to.grid.count(), kFewestKept);
    if (static_cast<Index>(now_.starts.size()) > kept) now_.starts.resize(kept);
    side_by_side(static_cast<Index>(now_.starts.size()), [&](Index i, Rig& /*rig*/) {
      now_.starts[i].x = resampled(now_.starts[i].x, from, to, to.grid);
    });
    now_.area *= static_cast<double>(to.grid.count()) / static_cast<double>(from.grid.count());
    use_level(level_ + 1);
  }
  const bool last = level_ + 1 == levels_.size();
  const double variance_before = now_.starts.front().x.blur.value_or(0);
  run_stage({std::lround(now_.area), kNarrowestOutline, finer ? kHioBlocks : 0, kRaarBlocks,
             last ? kAveragedBlocks : 0});
  const double variance = now_.starts.front().x.blur.value_or(0);
  const bool drifting = std::fabs(variance - variance_before) > kSettledBlur * variance;
  if (last && !(drifting && stage_++ < kMostStages)) phase_ = Phase::Over;
}

void Survey::drop_those_that_differ() {
  std::vector<Start>& starts = now_.starts;
  std::vector<double> correlations(starts.size(), 1);
  const Index first = witnesses() + 1;
  side_by_side(static_cast<Index>(starts.size()) - first, [&](Index i, Rig& rig) {
    correlations[first + i] = rig.correlation(starts[first + i], starts.front());
  });
  // As near to the best as the witnesses are, to within this many times their squared distance.
  constexpr double kAsNear = 2;
  for (Index i = static_cast<Index>(starts.size()) - 1; i >= first; --i) {
    if (1 - correlations[i] > kAsNear * (1 - now_.agreement)) starts.erase(starts.begin() + i);
  }
}

Consensus Survey::conclude() {
  if (best_) now_ = std::move(*best_);
  best_.reset();
  phase_ = Phase::Over;
  drop_those_that_differ();
  Transfer transfer = rigs_.front()->merge(now_.starts, context_->problem.grid);
  const double unseen = std::max(1 - (light_on(levels_[level_]) / light_on(levels_.back())), 0.0);
  const auto count = static_cast<Index>(now_.starts.size());
  const Sampling& sampling = levels_[level_];
  return {std::move(now_.starts.front()),
          sampling,
          count,
          now_.agreement,
          now_.strain,
          unseen,
          std::move(transfer)};
}

}  // namespace fastphase
