#include "solver/methods/spot_finder.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace fastphase {
namespace {

constexpr std::size_t kMaskNeighbors = 150;
// The swing is blurred to the lags within this part of the box, so that weighting by it hardly
// blurs the edges of U.
constexpr Index kSwingBlur = 2;

/// The elements of the support that are nearest to a position.
std::vector<Dims> neighbors_in_mask(const Problem& problem, const Dims& center) {
  std::vector<std::pair<Index, Index>> found;
  for (Index reach = 4;; reach *= 2) {
    Dims first = center;
    Dims size = center;
    for (int axis = 0; axis < center.rank; ++axis) {
      first[axis] = std::max(center[axis] - reach, Index{0});
      size[axis] = std::min(center[axis] + reach + 1, problem.box[axis]) - first[axis];
    }
    const bool everywhere = size == problem.box;
    found.clear();
    for (Index i = 0; i < size.count(); ++i) {
      const Dims at = size.unflatten(i) + first;
      Index distance2 = 0;
      for (int axis = 0; axis < at.rank; ++axis) {
        distance2 += (at[axis] - center[axis]) * (at[axis] - center[axis]);
      }
      if (problem.allows(at) && (everywhere || distance2 <= reach * reach)) {
        found.emplace_back(distance2, problem.box.flatten(at));
      }
    }
    if (everywhere || found.size() >= kMaskNeighbors) break;
  }
  std::sort(found.begin(), found.end());
  found.resize(std::min(found.size(), kMaskNeighbors));
  std::vector<Dims> neighbors;
  neighbors.reserve(found.size());
  for (const auto& entry : found) neighbors.push_back(problem.box.unflatten(entry.second));
  return neighbors;
}

}  // namespace

Dims first_twin(const Dims& box, const Dims& spot) {
  const Dims twin = box.mirror(spot);
  return twin.values < spot.values ? twin : spot;
}

SpotFinder::SpotFinder(const Context& context, double log_floor)
    : context_(&context), log_floor_(log_floor) {}

const LagMap& SpotFinder::lags(Lags kind, const Dims& box) {
  LagMap& kept = kind == Lags::Cepstrum ? cepstrum_ : other_;
  if (!kept.values || kept.kind != kind || kept.box != box) {
    kept = {};
    Estimator& estimator = context_->backend.estimator();
    if (kind == Lags::Calm) {
      const PixelMap& map = swings(box);
      kept = estimator.calm_lags(context_->y, box, spot_level(box), map, typical_swing_);
    } else {
      kept = estimator.lags(context_->y, kind, box, log_floor_);
    }
  }
  return kept;
}

const PixelMap& SpotFinder::swings(const Dims& box) {
  if (swings_.values) return swings_;
  Dims reach = box;
  for (int axis = 0; axis < reach.rank; ++axis) reach[axis] = (box[axis] - 1) / kSwingBlur;
  swings_ = context_->backend.veil().survey(context_->y, reach, spot_level(box));
  typical_swing_ = context_->backend.veil().typical(swings_);
  return swings_;
}

Observation SpotFinder::calm_part(const Dims& box, double times) {
  const PixelMap& map = swings(box);
  return context_->backend.veil().hide_above(context_->y, map, times * typical_swing_);
}

Estimate SpotFinder::calm_estimate(const Window& box) {
  Estimates& estimates = context_->backend.estimates();
  return estimates.random(estimates.lay_out(context_->y, box), std::sqrt(spot_level(box.size)), 0,
                          0);
}

std::vector<ScoredSpot> SpotFinder::search(Lags kind, const Dims& box, int count) {
  // In one dimension the minimum-phase object, whose spot comes first, fits any y.
  if (extended_axes(box) < 2 && kind != Lags::Autocorrelation) return {{filled(box.rank, 0)}};
  Estimator& estimator = context_->backend.estimator();
  SpotScores scores = estimator.score_spots(lags(kind, box), box);
  std::vector<ScoredSpot> found;
  while (static_cast<int>(found.size()) < count) {
    const std::optional<ScoredSpot> next = estimator.take_spot(scores);
    if (!next) break;
    found.push_back({first_twin(box, next->spot), next->score});
  }
  if (found.empty()) found.push_back({filled(box.rank, 0)});
  if (context_->problem.mask.empty()) return found;
  for (ScoredSpot& candidate : found) {
    candidate.spot = nearest_in_mask(kind == Lags::Calm ? kind : Lags::Cepstrum, candidate.spot);
  }
  return found;
}

Dims SpotFinder::nearest_in_mask(Lags kind, const Dims& spot) {
  for (const auto& [rule, asked, answer] : found_in_mask_) {
    if (rule == kind && asked == spot) return answer;
  }
  const Problem& problem = context_->problem;
  Estimator& estimator = context_->backend.estimator();
  const LagMap& cepstrum = lags(kind, problem.box);
  const SpotScores scores = estimator.score_spots(cepstrum, problem.box);
  std::vector<Dims> rivals = neighbors_in_mask(problem, spot);
  if (!problem.holds_twin) {
    const std::vector<Dims> twins = neighbors_in_mask(problem, problem.box.mirror(spot));
    rivals.insert(rivals.end(), twins.begin(), twins.end());
  }
  ScoredSpot best{rivals.front(), std::numeric_limits<double>::infinity()};
  for (const Dims& rival : rivals) {
    const double score = estimator.score_in_mask(cepstrum, scores, rival);
    if (score < best.score) best = {rival, score};
  }
  if (problem.holds_twin) best.spot = first_twin(problem.box, best.spot);
  found_in_mask_.emplace_back(kind, spot, best.spot);
  return best.spot;
}

std::optional<Dims> SpotFinder::plain_spot(const Dims& box) {
  if (box != plain_box_)
    std::tie(plain_spot_, plain_box_) = std::pair(look_for_plain_spot(box), box);
  return plain_spot_;
}

std::optional<Dims> SpotFinder::look_for_plain_spot(const Dims& box) {
  const Dims likely = search(Lags::Cepstrum, box, 1).front().spot;
  if (overlap_of({box, likely}).size.count() == 1) return likely;
  // A smooth object pulls the cepstrum's answer inwards, but leaves sharp edges in the
  // autocorrelation.
  if (search(Lags::Edges, box, 1).front().spot == likely) return likely;
  return std::nullopt;
}

Dims SpotFinder::pushed_to_side(const Window& box) {
  const Window overlap = overlap_of(box);
  for (int axis = 0; axis < box.size.rank; ++axis) {
    const Index depth = overlap.origin[axis];
    const bool slab =
        5 * overlap.size.count() * box.size[axis] >= 4 * box.size.count() * overlap.size[axis];
    if (!slab || depth == 0 || 4 * depth >= box.size[axis]) continue;
    const LagMap& cepstrum = lags(Lags::Cepstrum, box.size);
    const auto drop = [&](Index distance) {
      Estimator& estimator = context_->backend.estimator();
      return estimator.lag_energy(cepstrum, axis, distance) /
             estimator.lag_energy(cepstrum, axis, distance + 1);
    };
    const double trend = depth > 1 ? std::sqrt(drop(depth - 1) * drop(depth + 1)) : drop(depth + 1);
    if (drop(depth) > std::sqrt(2.0) * trend) continue;
    Dims spot = box.origin;
    spot[axis] = spot[axis] == depth ? 0 : box.size[axis] - 1;
    return first_twin(box.size, spot);
  }
  return box.origin;
}

double SpotFinder::spot_level(const Dims& box) {
  return std::exp(lags(Lags::Cepstrum, box).at_zero);
}

Estimate SpotFinder::schwarz_estimate(const Window& box) {
  Backend& backend = context_->backend;
  Estimate x = backend.estimator().schwarz_transform(lags(Lags::Cepstrum, box.size),
                                                     backend.estimates().lay_out(context_->y, box));
  return backend.estimates().anchored(std::move(x), box.origin);
}

Dims SpotFinder::tight_box(Dims box, double noise_variance, double margin) {
  Estimator& estimator = context_->backend.estimator();
  const LagMap& autocorrelation = lags(Lags::Autocorrelation, box);
  // Lags are computed in single precision at worst.
  const double rounding = 1e-6 * context_->y.stored_rms;
  const double noise_energy = std::max(noise_variance, rounding * rounding) /
                              static_cast<double>(context_->problem.grid.count());
  for (int axis = 0; axis < box.rank; ++axis) {
    const auto outermost = [&] {
      return estimator.lag_energy(autocorrelation, axis, box[axis] - 1);
    };
    // Missing pixels spread a floor of their own over all lags.
    const double floor = std::max(noise_energy, context_->has_gaps() ? outermost() : 0);
    while (box[axis] > 1 && outermost() <= margin * floor) --box[axis];
  }
  return box;
}

bool SpotFinder::favors(const Dims& box) {
  Estimator& estimator = context_->backend.estimator();
  const LagMap& cepstrum = lags(Lags::Cepstrum, context_->problem.box);
  const auto best_score = [&](const Dims& size) {
    SpotScores scores = estimator.score_spots(cepstrum, size);
    return estimator.take_spot(scores).value_or(ScoredSpot{}).score;
  };
  return best_score(box) < best_score(context_->problem.box);
}

}  // namespace fastphase
