#include "solver/placement.hpp"

namespace fastphase {

Placement choose_placement(const Context& context, const Candidate& best) {
  Estimates& estimates = context.backend.estimates();
  const Problem& problem = context.problem;
  const Shape& winding = context.options.winding;
  const Estimate& x = best.estimate;
  Placement placement{best.attempt.region.offset, x.box.origin};
  if (!winding.empty()) {
    const Dims given = problem.position_in_box(winding) - placement.offset;
    const Dims twin = x.box.size.mirror(given);
    placement.flip =
        problem.holds_twin && estimates.magnitude(x, twin) > estimates.magnitude(x, given);
    placement.spot = placement.flip ? twin : given;
  } else if (!(best.dominance > 1) && !x.wide_reference) {
    placement.spot = estimates.brightest(x);
  }
  if (problem.holds_twin && placement.spot == x.box.size.mirror(placement.spot)) {
    placement.flip = estimates.lean(x) > 0;
  } else if (problem.holds_twin && winding.empty()) {
    placement.flip = first_twin(x.box.size, placement.spot) != placement.spot;
  }
  return placement;
}

Shape winding_of(const Context& context, const Candidate& best, const Placement& placement) {
  const Dims spot = placement.flip ? best.estimate.box.size.mirror(placement.spot) : placement.spot;
  return context.problem.callers_index(placement.offset + spot);
}

double dominance_of(const Context& context, const Candidate& best, const Placement& placement) {
  const Estimate& x = best.estimate;
  if (placement.spot == x.box.origin || x.wide_reference) return best.dominance;
  Estimates& estimates = context.backend.estimates();
  const double spot = estimates.magnitude(x, placement.spot);
  const double rest =
      best.fit().rest_energy + std::pow(estimates.magnitude(x, x.box.origin), 2) - (spot * spot);
  return spot / std::sqrt(std::max(rest, 0.0));
}

Flags support_of(const Context& context, const Estimate& x, const Placement& placement) {
  const Problem& problem = context.problem;
  const Dims& box = x.box.size;
  if (box == problem.canvas && x.free_elements == box.count()) return {};
  const Flags roles =
      x.roles ? context.backend.estimates().fetch(x).roles : Flags(box.count(), kSample);
  Flags support(problem.canvas.count());
  for (Index row = 0; row < box.rows(); ++row) {
    const Index to =
        problem.canvas.flatten(box.row_start(row) + problem.box_offset + placement.offset);
    for (Index column = 0; column < box.last(); ++column) {
      const Index i = (row * box.last()) + column;
      support[to + column] = roles[placement.flip ? box.count() - 1 - i : i] != kOutside ? 1 : 0;
    }
  }
  return support;
}

}  // namespace fastphase
