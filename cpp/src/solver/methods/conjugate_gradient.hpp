// Truncated, preconditioned conjugate gradients (Steihaug, 1983), on any vector space.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>
#include <utility>

namespace fastphase {

struct CgLimits {
  double radius = std::numeric_limits<double>::infinity();
  double reduction = 0.1;  ///< Stop when the residual's norm has fallen by this factor...
  double enough = 0;       ///< ...or to this.
  std::int64_t max_steps = 0;
  /// The Hessian is near the identity, so the residual itself is a good last step, and a free one.
  bool near_identity = false;
};

template <class Element>
struct CgResult {
  Element step;
  Element last_residual;  ///< To be added to the step, if `ends_with_residual`; else empty.
  double decrease = 0;    ///< Of the quadratic model.
  double length = 0;      ///< Of the step, in the preconditioner's norm.
  double remaining = 1;   ///< The share of the residual's norm that is expected to be left.
  std::int64_t steps = 0;
  bool on_boundary = false;
  bool converged = false;
  bool ends_with_residual = false;
};

namespace cg {

// An unscaled step along the residual contracts its norm about half as well as one of CG, and is
// safe only while those contract the squared norm at least this well.
constexpr double kFreeStepLoss = 4;
constexpr double kFastContraction = 0.1;

/// Inner products of the step s and the direction p in the preconditioner's norm, by recurrence.
struct Geometry {
  double ss = 0;
  double sp = 0;
  double pp = 0;

  [[nodiscard]] double length2_after(double t) const { return ss + (t * ((2 * sp) + (t * pp))); }

  // sp is never negative, so this form of the root has no cancellation.
  [[nodiscard]] double distance_to(double radius) const {
    const double room = std::max((radius * radius) - ss, 0.0);
    return room / (sp + std::sqrt((sp * sp) + (pp * room)));
  }
};

}  // namespace cg

/// Solves Hessian * step = right side.
///
/// An image is a `vector` with its `inner` product with the vector that it came from; the right
/// side is one, of itself. hessian(vector) and precondition(image) give images, and `space` has
/// combine() and subtract(), as Algebra does. go_on(steps) may end the solve early.
template <class Space, class Image, class Hessian, class Precondition, class GoOn>
CgResult<typename Space::Element> solve_steihaug(Space& space, Image residual,
                                                 const Hessian& hessian,
                                                 const Precondition& precondition,
                                                 const CgLimits& limits, const GoOn& go_on) {
  CgResult<typename Space::Element> result;
  auto [direction, rz] = precondition(residual);
  if (!(rz > 0)) return result;

  const double goal = std::pow(std::max(limits.reduction * std::sqrt(rz), limits.enough), 2);
  const double first_rz = rz;
  cg::Geometry geometry{0, 0, rz};
  while (result.steps < limits.max_steps && go_on(result.steps)) {
    Image product = hessian(direction);
    const double curvature = product.inner;
    // The Gauss-Newton Hessian is never indefinite; only rounding makes it look so.
    if (!(curvature > 0)) break;
    double length = rz / curvature;
    result.on_boundary = geometry.length2_after(length) >= limits.radius * limits.radius;
    if (result.on_boundary) length = geometry.distance_to(limits.radius);

    result.step =
        space.combine(length, direction, result.steps++ == 0 ? 0 : 1, std::move(result.step));
    result.decrease += length * (rz - (0.5 * length * curvature));
    geometry.ss = geometry.length2_after(length);
    if (result.on_boundary) break;

    residual = space.subtract(std::move(residual.vector), length, product.vector);
    product = {};
    const Image search = precondition(residual);
    const double weight = search.inner / rz;
    const double after_free_step = cg::kFreeStepLoss * weight * search.inner;
    result.ends_with_residual =
        limits.near_identity && weight < cg::kFastContraction && after_free_step <= goal;
    result.remaining =
        std::sqrt((result.ends_with_residual ? after_free_step : search.inner) / first_rz);
    if (result.ends_with_residual) {
      result.decrease += 0.5 * (search.inner - after_free_step);
      result.last_residual = residual.vector;
    }
    result.converged = result.ends_with_residual || !(search.inner > goal);
    if (result.converged) break;
    geometry.sp = weight * (geometry.sp + (length * geometry.pp));
    geometry.pp = search.inner + (weight * weight * geometry.pp);
    rz = search.inner;
    direction = space.combine(1, search.vector, weight, std::move(direction));
  }
  result.length = std::sqrt(geometry.ss);
  return result;
}

}  // namespace fastphase
