#include "solver/conjugate_gradient.hpp"

#include <algorithm>
#include <cmath>

namespace fastphase {
namespace {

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

}  // namespace

CgResult solve_steihaug(Backend& backend, bool precondition, double residual_norm2,
                        const CgLimits& limits, const Poll& poll) {
  Model& model = backend.model();
  const Vector search = precondition ? Vector::Product : Vector::Residual;
  double rz = precondition ? backend.preconditioner().apply() : residual_norm2;
  CgResult result;
  if (!(rz > 0)) return result;

  const double goal = std::pow(std::max(limits.reduction * std::sqrt(rz), limits.enough), 2);
  const double first_rz = rz;
  Geometry geometry{0, 0, rz};
  model.turn(search, 0);
  while (result.steps < limits.max_steps) {
    if (poll) poll();
    const double curvature = model.multiply();
    // The Gauss-Newton Hessian is never indefinite; only rounding makes it look so.
    if (!(curvature > 0)) break;
    double length = rz / curvature;
    result.on_boundary = geometry.length2_after(length) >= limits.radius * limits.radius;
    if (result.on_boundary) length = geometry.distance_to(limits.radius);

    residual_norm2 = model.advance(length, result.steps++ == 0);
    result.decrease += length * (rz - (0.5 * length * curvature));
    geometry.ss = geometry.length2_after(length);
    if (result.on_boundary) break;

    const double next_rz = precondition ? backend.preconditioner().apply() : residual_norm2;
    const double weight = next_rz / rz;
    // An unscaled step contracts about half as well as one of CG.
    const double after_free_step = 4 * weight * next_rz;
    result.ends_with_residual = limits.near_identity && weight < 0.1 && after_free_step <= goal;
    result.remaining =
        std::sqrt((result.ends_with_residual ? after_free_step : next_rz) / first_rz);
    if (result.ends_with_residual) result.decrease += 0.5 * (next_rz - after_free_step);
    result.converged = result.ends_with_residual || !(next_rz > goal);
    if (result.converged) break;
    geometry.sp = weight * (geometry.sp + (length * geometry.pp));
    geometry.pp = next_rz + (weight * weight * geometry.pp);
    rz = next_rz;
    model.turn(search, weight);
  }
  result.length = std::sqrt(geometry.ss);
  return result;
}

}  // namespace fastphase
