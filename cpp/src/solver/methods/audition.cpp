#include "solver/methods/audition.hpp"

#include "solver/methods/linear_solve.hpp"

namespace fastphase {
namespace {

constexpr Index kAuditionProducts = 3;
// Only the calm parts of y are heard, where the problem is linear and a few products go far: those
// that swing at most this many times as much as is typical.
constexpr double kCalmSwing = 2;
// A spot is kept if it leaves at most this many times the best one's misfit.
constexpr double kKeptMisfit = 1.5;
// Each weak direction absorbs no noise, so it leaves more of it; and among spots that fit alike the
// one with the least overlap is the best determined. The whole box as overlap costs this factor.
constexpr double kOverlapPenalty = 0.3;
// More corners than these take longer than the searches that would find them.
constexpr int kMostCornerAxes = 4;

/// For a mask, its elements that lie farthest towards each corner.
std::vector<Dims> corners_of(const Problem& problem, const Dims& box) {
  std::vector<Dims> corners;
  const auto axes = static_cast<unsigned>(box.rank <= kMostCornerAxes ? box.rank : 0);
  for (unsigned which = 0; which < 1U << axes; ++which) {
    Dims corner = filled(box.rank, 0);
    for (unsigned axis = 0; axis < axes; ++axis) {
      if (((which >> axis) & 1U) != 0)
        corner[static_cast<int>(axis)] = box[static_cast<int>(axis)] - 1;
    }
    if (problem.mask.empty() || problem.allows(corner)) corners.push_back(corner);
  }
  return corners;
}

double misfit_after_audition(const Context& context, const Observation& calm, const Loss& loss,
                             const Estimate& start) {
  Linearization model = context.backend.model().linearize(calm, start, loss, false);
  CgLimits limits;
  limits.max_steps = kAuditionProducts;
  limits.reduction = 0;
  const Step step =
      solve_linear(context, model, {}, take_descent(model), limits, kAuditionProducts);
  return std::max(model.fit.cost - step.decrease, 0.0);
}

}  // namespace

std::vector<ScoredSpot> audition(const Context& context, const NoiseModel& noise,
                                 SpotFinder& finder, const Dims& box,
                                 const std::vector<Dims>& hints) {
  const Problem& problem = context.problem;
  std::vector<Dims> proposed = hints;
  for (const Lags kind : {Lags::Cepstrum, Lags::Edges, Lags::Calm}) {
    proposed.push_back(finder.search(kind, box, 1).front().spot);
  }
  for (const Dims& corner : corners_of(problem, box)) proposed.push_back(corner);

  const Observation calm = finder.calm_part(box, kCalmSwing);
  std::vector<ScoredSpot> heard;
  for (Dims spot : proposed) {
    if (problem.holds_twin) spot = first_twin(box, spot);
    const auto same = [&](const ScoredSpot& other) { return other.spot == spot; };
    if (std::any_of(heard.begin(), heard.end(), same)) continue;
    const double overlap = static_cast<double>(overlap_of({box, spot}).size.count()) /
                           static_cast<double>(box.count());
    const double misfit = misfit_after_audition(context, calm, {noise.loss().variance},
                                                finder.calm_estimate({box, spot}));
    heard.push_back({spot, misfit * (1 + (kOverlapPenalty * overlap))});
  }
  std::stable_sort(heard.begin(), heard.end(),
                   [](const ScoredSpot& a, const ScoredSpot& b) { return a.score < b.score; });
  while (heard.back().score > kKeptMisfit * heard.front().score) heard.pop_back();
  return heard;
}

std::vector<Dims> likeliest_spots(const Context& context, const NoiseModel& noise,
                                  SpotFinder& finder, const Dims& box) {
  if (const std::optional<Dims> plain = finder.plain_spot(box)) return {*plain};
  std::vector<Dims> spots;
  for (const ScoredSpot& kept : audition(context, noise, finder, box, {}))
    spots.push_back(kept.spot);
  return spots;
}

}  // namespace fastphase
