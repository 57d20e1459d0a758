// Ways to get from a start to where refinement can take over, one iteration at a time.
#pragma once

#include <cmath>

#include "solver/schedule.hpp"
#include "solver/trust_region.hpp"

namespace fastphase {

class Approach : public Component {
 public:
  [[nodiscard]] virtual bool done() const = 0;
  /// Returns the relative residual, as far as the method has one.
  virtual double step() = 0;
  /// Leaves the result in x.
  virtual void finish() = 0;
  [[nodiscard]] virtual const char* stage() const = 0;
};

/// ER, HIO or RAAR, from the current x or the attempt's seed.
std::unique_ptr<Approach> make_projection_run(Backend& backend, const Attempt& attempt,
                                              const DataSummary& data);

std::unique_ptr<Approach> make_wirtinger_flow(Backend& backend, Index steps,
                                              const DataSummary& data);

/// Fits y where the spot outshines the rest, so that the problem is nearly linear, and then takes
/// in the brighter parts rim by rim. Null if y has no such two parts.
std::unique_ptr<Approach> make_unveiling(Backend& backend, RefinementGoal goal, const Poll& poll,
                                         const DataSummary& data, double spot_level);

/// norm(|F x|^2 - y) / norm(y).
inline double relative_residual(const Fit& fit, const DataSummary& data) {
  return std::sqrt(fit.misfit / (data.mean_square * static_cast<double>(data.measured)));
}

}  // namespace fastphase
