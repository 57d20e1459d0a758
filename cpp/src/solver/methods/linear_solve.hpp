// Conjugate gradients on a linearisation.
#pragma once

#include "solver/context.hpp"
#include "solver/methods/conjugate_gradient.hpp"

namespace fastphase {

using Step = CgResult<Vector>;

/// The time limit ends the solve, but not before `least_steps`.
inline Step solve_linear(const Context& context, const Linearization& model, const Lift& lift,
                         Image right_side, const CgLimits& limits, Index least_steps = 1) {
  Backend& backend = context.backend;
  return solve_steihaug(
      backend.algebra(), std::move(right_side),
      [&](const Vector& direction) { return backend.model().multiply(model, direction); },
      [&](const Image& residual) {
        if (lift.weakness.directions == 0) return residual;
        return backend.preconditioner().apply(lift, model, residual.vector);
      },
      limits, [&](Index steps) { return context.watch.may_go_on() || steps < least_steps; });
}

/// Takes the descent direction out of a linearisation, so that CG may work in its place.
inline Image take_descent(Linearization& model) {
  return {std::move(model.descent), model.descent_norm2};
}

}  // namespace fastphase
