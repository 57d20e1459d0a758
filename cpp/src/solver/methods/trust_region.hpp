// Gauss-Newton refinement in a trust region, one iteration at a time. While the Hessian is near the
// identity, plain steps along the residual do the same work in fewer transforms.
#pragma once

#include <vector>

#include "solver/methods/refinement_goal.hpp"

namespace fastphase {

class TrustRegion {
 public:
  TrustRegion(const Context& context, Observation y, Estimate start, const RefinementGoal& goal);

  [[nodiscard]] bool done() const { return stopped_ || accuracy().within_tolerance(); }
  void iterate();

  [[nodiscard]] const Estimate& estimate() const { return x_; }
  [[nodiscard]] const RefinementGoal& goal() const { return goal_; }
  [[nodiscard]] const Standing& standing() const { return now_; }
  [[nodiscard]] Accuracy accuracy() const { return {goal_, now_}; }

 private:
  /// Where a step ends. If it is the last, `model` holds only the estimate and its fit.
  struct Trial {
    Linearization model;
    double distance = 0;
  };

  void look_around();
  /// False, with x unchanged, if the step does not gain what it should.
  bool take_plain_step();
  void take_newton_step();
  void linearize();
  void count_misfit_as_noise();
  void adapt_preconditioner();
  Step solve_for_step();
  Trial try_step(const Step& step);
  [[nodiscard]] double gain_of(const PlainStep& step) const;
  [[nodiscard]] bool overshot(const Step& step, const Trial& trial) const;
  void come_back_down(Trial& trial);
  void adjust_radius(const Step& step, double agreement);
  void accept(const Step& step, Trial trial);
  [[nodiscard]] bool may_hide_a_direction(const Step& step) const;
  [[nodiscard]] bool is_at_noise() const;
  [[nodiscard]] bool out_of_progress(const Step& step, double decrease) const;
  [[nodiscard]] double lasting_noise_cost() const;

  const Context* context_;
  Observation y_;
  Estimate x_;
  RefinementGoal goal_;
  Standing now_;
  Linearization model_;  ///< Spent once a step has taken its descent direction.
  bool plain_ = false;
  PlainStep next_plain_;
  double plain_rate_ = 0;  ///< The share of an error that a plain step leaves.
  Lift lift_;
  double lifted_prior_ = 0;
  double moved_since_lift_ = 0;
  double radius_ = std::numeric_limits<double>::infinity();
  double last_fall_;  ///< The factor by which the last step cut the weighted misfit.
  bool stopped_ = false;
  bool thorough_ = false;
  Index products_ = 0;
  std::vector<double> costs_;
};

}  // namespace fastphase
