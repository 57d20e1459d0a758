#include "solver/spot_finder.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace fastphase {
namespace {

constexpr std::size_t kMaskNeighbors = 150;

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

SpotFinder::SpotFinder(Backend& backend, const Problem& problem, double log_floor)
    : backend_(&backend), problem_(&problem), log_floor_(log_floor) {}

void SpotFinder::prepare(Lags kind, const Dims& box) {
  if (kind_ == kind && lag_box_ == box) return;
  lag_zero_ = backend_->estimator().compute_lags(kind, box, log_floor_);
  kind_ = kind;
  lag_box_ = box;
}

std::vector<Candidate> SpotFinder::search(Lags kind, const Dims& box, int count) {
  // In one dimension the minimum-phase object, whose spot comes first, fits any y.
  if (extended_axes(box) < 2 && kind != Lags::Autocorrelation) return {{filled(box.rank, 0)}};
  Estimator& estimator = backend_->estimator();
  prepare(kind, box);
  estimator.score_spots(box);
  std::vector<Candidate> found;
  while (static_cast<int>(found.size()) < count) {
    const std::optional<Candidate> next = estimator.take_spot();
    if (!next) break;
    found.push_back({first_twin(box, next->spot), next->score});
  }
  if (found.empty()) found.push_back({filled(box.rank, 0)});
  if (problem_->mask.empty()) return found;
  for (Candidate& candidate : found) {
    if (!last_in_mask_ || last_in_mask_->first != candidate.spot) {
      if (kind_ != Lags::Cepstrum) {
        prepare(Lags::Cepstrum, box);
        estimator.score_spots(box);
      }
      last_in_mask_ = {candidate.spot, nearest_in_mask(candidate.spot)};
    }
    candidate.spot = last_in_mask_->second;
  }
  return found;
}

Dims SpotFinder::nearest_in_mask(const Dims& spot) {
  const Dims& box = problem_->box;
  backend_->iterate().lay_out({box, spot});
  std::vector<Dims> rivals = neighbors_in_mask(*problem_, spot);
  if (!problem_->holds_twin) {
    const std::vector<Dims> twins = neighbors_in_mask(*problem_, box.mirror(spot));
    rivals.insert(rivals.end(), twins.begin(), twins.end());
  }
  Candidate best{rivals.front(), std::numeric_limits<double>::infinity()};
  for (const Dims& rival : rivals) {
    const double score = backend_->estimator().score_in_mask(rival);
    if (score < best.score) best = {rival, score};
  }
  return problem_->holds_twin ? first_twin(box, best.spot) : best.spot;
}

std::vector<Dims> SpotFinder::likeliest(const Dims& box) {
  const Candidate likely = search(Lags::Cepstrum, box, 1).front();
  if (overlap_of({box, likely.spot}).size.count() == 1) return {likely.spot};
  // A smooth object pulls the cepstrum's answer inwards, but leaves sharp edges in the
  // autocorrelation.
  const Candidate edged = search(Lags::Edges, box, 1).front();
  if (edged.spot == likely.spot) return {likely.spot};
  if (edged.score < likely.score) return {edged.spot, likely.spot};
  return {likely.spot, edged.spot};
}

Dims SpotFinder::pushed_to_side(const Window& box) {
  const Window overlap = overlap_of(box);
  for (int axis = 0; axis < box.size.rank; ++axis) {
    const Index depth = overlap.origin[axis];
    const bool slab =
        5 * overlap.size.count() * box.size[axis] >= 4 * box.size.count() * overlap.size[axis];
    if (!slab || depth == 0 || 4 * depth >= box.size[axis]) continue;
    prepare(Lags::Cepstrum, box.size);
    const auto drop = [&](Index distance) {
      Estimator& estimator = backend_->estimator();
      return estimator.lag_energy(axis, distance) / estimator.lag_energy(axis, distance + 1);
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
  prepare(Lags::Cepstrum, box);
  return std::exp(lag_zero_);
}

void SpotFinder::estimate(const Window& box) {
  prepare(Lags::Cepstrum, box.size);
  backend_->iterate().lay_out(box);
  backend_->estimator().schwarz_transform();
  backend_->iterate().move_spot(box.origin);
}

Dims SpotFinder::tight_box(double noise_energy, bool gaps, double margin) {
  Dims box = problem_->box;
  if (!problem_->mask.empty() || extended_axes(box) < 2) return box;
  Estimator& estimator = backend_->estimator();
  prepare(Lags::Autocorrelation, box);
  for (int axis = 0; axis < box.rank; ++axis) {
    // Missing pixels spread a floor of their own over all lags.
    const double floor =
        std::max(noise_energy, gaps ? estimator.lag_energy(axis, box[axis] - 1) : 0);
    while (box[axis] > 1 && estimator.lag_energy(axis, box[axis] - 1) <= margin * floor) {
      --box[axis];
    }
  }
  return box;
}

bool SpotFinder::favors(const Dims& box) {
  Estimator& estimator = backend_->estimator();
  prepare(Lags::Cepstrum, problem_->box);
  const auto best_score = [&](const Dims& size) {
    estimator.score_spots(size);
    return estimator.take_spot().value_or(Candidate{}).score;
  };
  return best_score(box) < best_score(problem_->box);
}

}  // namespace fastphase
