// Steihaug's truncated, preconditioned conjugate gradients.
#pragma once

#include <functional>
#include <limits>

#include "backend.hpp"

namespace fastphase {

/// Called between kernels of a long step. It may throw, which abandons the solve.
using Poll = std::function<void()>;

struct CgLimits {
  double radius = std::numeric_limits<double>::infinity();
  double reduction = 0.1;  ///< Stop when the residual's norm has fallen by this factor...
  double enough = 0;       ///< ...or to this.
  Index max_steps = 0;
  /// The Hessian is near the identity, so the residual itself is a good last step, and a free one.
  bool near_identity = false;
};

struct CgResult {
  double decrease = 0;   ///< Of the quadratic model.
  double length = 0;     ///< Of the step, in the preconditioner's norm.
  double remaining = 1;  ///< The share of the residual's norm that is expected to be left.
  Index steps = 0;
  bool on_boundary = false;
  bool converged = false;
  bool ends_with_residual = false;  ///< The whole step is Step + Residual.
};

/// Solves Hessian * Step = Residual, whose squared norm is given.
CgResult solve_steihaug(Backend& backend, bool precondition, double residual_norm2,
                        const CgLimits& limits, const Poll& poll);

}  // namespace fastphase
