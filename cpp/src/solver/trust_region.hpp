// Gauss-Newton refinement in a trust region, one iteration at a time.
//
// The "misfit" is sqrt(2 cost): the size of the change in x that would explain the residual if the
// Hessian were the identity.
#pragma once

#include <vector>

#include "solver/conjugate_gradient.hpp"

namespace fastphase {

struct RefinementGoal {
  Loss loss;
  double tolerance = 0;        ///< Relative error of the rest.
  double rounding_misfit = 0;  ///< For clean data.
  double noise_cost = 0;       ///< For noisy data: the cost of an error as large as the noise's.
  double fast_error = 0;       ///< The misfit that evaluating in the fast precision adds.
  Index most_cg_steps = 500;
  bool well_posed = true;  ///< No pixel is missing and no background is fitted.
};

class TrustRegion {
 public:
  TrustRegion(Backend& backend, const RefinementGoal& goal, const Poll& poll);

  [[nodiscard]] bool done() const { return stopped_ || within_tolerance(); }
  void iterate();

  [[nodiscard]] const Fit& fit() const { return fit_; }
  [[nodiscard]] const Weakness& weakness() const { return weakness_; }
  /// The relative error of the rest that the misfit would mean, on clean data.
  [[nodiscard]] double implied_error() const;
  [[nodiscard]] bool within_tolerance() const;
  [[nodiscard]] bool at_rounding_level() const;
  /// Whether the Hessian is known to be near the identity.
  [[nodiscard]] bool well_conditioned() const;

  /// The trace of the Hessian's inverse, by Hutchinson's estimate. Ends the refinement.
  double probe_inverse_trace();

 private:
  [[nodiscard]] double misfit() const;
  [[nodiscard]] double amplification() const;
  [[nodiscard]] double target_misfit() const;
  [[nodiscard]] double tolerance() const;
  [[nodiscard]] CgLimits limits() const;
  [[nodiscard]] bool needs_precision(double expected_misfit) const;
  void linearize();
  Fit correct(const Fit& trial);
  void adjust_radius(const CgResult& step, double agreement);
  [[nodiscard]] bool out_of_progress(const CgResult& step, double decrease) const;

  Backend* backend_;
  RefinementGoal goal_;
  const Poll* poll_;
  Fit fit_;
  Weakness weakness_;
  bool linearized_ = false;
  bool precise_ = false;
  bool stopped_ = false;
  bool thorough_ = false;
  double radius_ = std::numeric_limits<double>::infinity();
  double seen_amplification_ = 1;
  double moved_since_update_ = 0;
  Index products_ = 0;
  std::vector<double> costs_;
};

}  // namespace fastphase
