#include "solver/trust_region.hpp"

#include <algorithm>
#include <cmath>

namespace fastphase {
namespace {

constexpr Index kCorrectionSteps = 4;
constexpr Index kMostProducts = 8000;
constexpr std::size_t kPatience = 12;

}  // namespace

TrustRegion::TrustRegion(Backend& backend, const RefinementGoal& goal, const Poll& poll)
    : backend_(&backend), goal_(goal), poll_(&poll) {
  weakness_ = backend.preconditioner().update(goal.loss.prior);
  linearize();
  if (needs_precision(misfit())) {
    precise_ = true;
    linearize();
  }
  costs_.push_back(fit_.cost);
  stopped_ = !std::isfinite(fit_.cost) || misfit() < 0.125 * goal_.rounding_misfit;
}

void TrustRegion::linearize() {
  fit_ = backend_->model().evaluate(goal_.loss, precise_, true);
  linearized_ = true;
}

double TrustRegion::misfit() const { return std::sqrt(2 * std::max(fit_.cost, 0.0)); }

bool TrustRegion::well_conditioned() const {
  return goal_.well_posed && weakness_.directions == 0 && fit_.rest_energy < 0.15 &&
         seen_amplification_ < 2;
}

double TrustRegion::amplification() const {
  return std::max(seen_amplification_, weakness_.amplification);
}

double TrustRegion::implied_error() const {
  // What error is left gathers in the weakest directions, beyond those that the steps have shown.
  const double margin = well_conditioned() ? 1.1 : 3;
  return margin * amplification() * misfit() / std::sqrt(std::max(fit_.rest_energy, 1e-300));
}

double TrustRegion::tolerance() const {
  // With weak directions, a wrong object too can leave a small misfit.
  constexpr double kLoosestSafe = 1e-6;
  return well_conditioned() ? goal_.tolerance : std::min(goal_.tolerance, kLoosestSafe);
}

double TrustRegion::target_misfit() const {
  return std::max(misfit() * tolerance() / implied_error(), 0.02 * goal_.rounding_misfit);
}

bool TrustRegion::within_tolerance() const {
  return goal_.noise_cost == 0 && implied_error() <= tolerance();
}

bool TrustRegion::at_rounding_level() const { return misfit() <= goal_.rounding_misfit; }

bool TrustRegion::needs_precision(double expected_misfit) const {
  return expected_misfit < 10 * goal_.fast_error;
}

CgLimits TrustRegion::limits() const {
  // Solving more exactly than the step's own second-order term allows would be wasted.
  const double explained = std::sqrt(std::max(2 * (fit_.cost - (1.5 * goal_.noise_cost)), 0.0));
  const double nonlinearity =
      (well_conditioned() ? 1.5 : 0.1) * std::pow(amplification(), 2) * explained;
  const double resolvable = precise_ ? 0 : 0.5 * goal_.fast_error / misfit();
  CgLimits limits;
  limits.radius = radius_;
  limits.near_identity = well_conditioned() && std::isinf(radius_);
  limits.max_steps = goal_.most_cg_steps;
  limits.reduction = std::clamp(std::max(nonlinearity, resolvable), 1e-5, 0.1);
  if (goal_.noise_cost > 0) {
    limits.enough = std::sqrt(1e-3 * goal_.noise_cost) / seen_amplification_;
  } else {
    const double needed = (well_conditioned() ? 0.9 : 0.2) * target_misfit() / misfit();
    limits.reduction = std::max(limits.reduction, std::min(needed, 0.3));
  }
  if (thorough_) limits.reduction = 1e-6;
  return limits;
}

void TrustRegion::iterate() {
  Model& model = backend_->model();
  if (weakness_.directions > 0 && moved_since_update_ > 0.05 * std::sqrt(fit_.rest_energy)) {
    weakness_ = backend_->preconditioner().update(goal_.loss.prior);
    moved_since_update_ = 0;
  }
  if (!linearized_) {
    precise_ = precise_ || needs_precision(misfit());
    linearize();
  }
  const CgResult step =
      solve_steihaug(*backend_, weakness_.directions > 0, fit_.gradient_norm2, limits(), *poll_);
  products_ += step.steps;
  linearized_ = false;
  if (step.steps == 0) {
    stopped_ = true;
    return;
  }

  const double distance = std::sqrt(model.move(1, step.ends_with_residual ? 1 : 0, true));
  const double second_order = well_conditioned() ? 1.5 * distance * distance : 0;
  const double expected = std::hypot(
      second_order,
      well_conditioned()
          ? step.remaining * misfit()
          : std::max(std::min(step.remaining, 0.1) * misfit(),
                     std::sqrt(2 * std::max(fit_.cost - (1.0001 * step.decrease), 0.0))));
  // The last point needs no gradient, and only enough precision to show that it is good enough.
  const bool last = goal_.noise_cost == 0 && well_conditioned() && expected <= target_misfit();
  precise_ = precise_ || (last ? std::hypot(expected, 1.5 * goal_.fast_error) > target_misfit()
                               : needs_precision(expected));
  Fit trial = model.evaluate(goal_.loss, precise_, !last);
  if (!last && step.steps > kCorrectionSteps && fit_.cost - trial.cost < 0.7 * step.decrease &&
      !at_rounding_level()) {
    trial = correct(trial);
  }
  const double decrease = fit_.cost - trial.cost;
  adjust_radius(step, decrease / step.decrease);
  if (decrease > 0) {
    seen_amplification_ = std::max(seen_amplification_, distance / std::sqrt(2 * step.decrease));
    moved_since_update_ += distance;
    fit_ = trial;
    linearized_ = !last;
  } else {
    model.undo_move();
  }
  costs_.push_back(fit_.cost);
  // A direction behind a beamstop, or the one that trades the spot for background, is so flat that
  // CG seems to have converged long before it has found it.
  const bool may_hide = !goal_.well_posed && goal_.noise_cost == 0 && !at_rounding_level();
  if (may_hide && !thorough_ && step.converged && step.decrease < 0.1 * fit_.cost) {
    thorough_ = true;
  } else {
    stopped_ = out_of_progress(step, decrease);
  }
}

// A long step along a curved valley climbs its side. A few plain CG steps come back down, which
// lets steps be several times longer.
Fit TrustRegion::correct(const Fit& trial) {
  CgLimits few;
  few.max_steps = kCorrectionSteps;
  few.reduction = 0.03;
  const CgResult back = solve_steihaug(*backend_, false, trial.gradient_norm2, few, *poll_);
  if (back.steps == 0) return trial;
  products_ += back.steps;
  backend_->model().move(1, 0, false);
  return backend_->model().evaluate(goal_.loss, precise_, true);
}

void TrustRegion::adjust_radius(const CgResult& step, double agreement) {
  if (!(agreement > 0.25)) {
    radius_ = (agreement > 0 ? 0.5 : 0.25) * step.length;
  } else if (agreement > 0.7 && step.on_boundary) {
    radius_ *= 2.5;
  }
}

bool TrustRegion::out_of_progress(const CgResult& step, double decrease) const {
  if (products_ >= kMostProducts) return true;
  if (at_rounding_level()) return decrease < fit_.cost || misfit() < 0.125 * goal_.rounding_misfit;

  const double negligible = goal_.noise_cost > 0 && fit_.cost < 100 * goal_.noise_cost
                                ? 1e-2 * goal_.noise_cost
                                : 1e-3 * fit_.cost;
  if (step.decrease < (step.on_boundary ? 0.01 : 1) * negligible) return true;
  if (costs_.size() <= kPatience) return false;
  const double recent = costs_[costs_.size() - 1 - kPatience] - fit_.cost;
  return recent < 0.3 * std::max(fit_.cost - (2 * goal_.noise_cost), 0.1 * fit_.cost);
}

double TrustRegion::probe_inverse_trace() {
  if (!linearized_) linearize();
  linearized_ = false;
  stopped_ = true;
  const double norm2 = backend_->model().randomize();
  CgLimits limits;
  limits.max_steps = goal_.most_cg_steps;
  // One direction hidden behind a beamstop may outweigh all others, and holds a residual near 1.
  limits.reduction = goal_.well_posed && goal_.noise_cost > 0 ? 0.03 : 0;
  limits.enough = 0.3 * (goal_.well_posed ? amplification() : 1);
  const CgResult solved =
      solve_steihaug(*backend_, weakness_.directions > 0, norm2, limits, *poll_);
  // The estimate grows with every step, so one that was cut short is too low.
  constexpr double kUnfinished = 10;
  return 2 * solved.decrease * (solved.converged ? 1 : kUnfinished);
}

}  // namespace fastphase
