#include "solver/methods/trust_region.hpp"

namespace fastphase {
namespace {

// A step's agreement is the decrease that it brings over the one that was predicted.
constexpr double kPoorAgreement = 0.25;
constexpr double kGoodAgreement = 0.7;
constexpr double kShrinkAfterPoorStep = 0.5;
constexpr double kShrinkAfterRise = 0.25;
constexpr double kGrowth = 2.5;

constexpr Index kCorrectionSteps = 4;
constexpr double kCorrectionReduction = 0.03;

// The preconditioner is stale once x has moved by this share of the rest, or the prior has changed
// by this factor.
constexpr double kStaleDistance = 0.05;
constexpr double kStalePrior = 3;

// Before any step, the misfit is expected to fall by this factor a step.
constexpr double kFirstFall = 0.3;
// Misfit counts as noise up to this cost over the energy of the rest, where the prior takes a tenth
// off the rest. A stronger prior would itself keep the misfit up.
constexpr double kMostLastingCost = 0.05;
// Light from outside the support is not white: it gathers at the outer lags, which are all that fix
// the weak directions. Much more than this, and the prior's own bias would feed it.
constexpr double kMisfitFocus = 6;
// With more of the energy than this in the rest, no direction is singled out in that way.
constexpr double kMostRestOfSpot = 0.3;
// The noise that the prior was set for is settled once it is within this factor of what is left.
constexpr double kSettledNoise = 1.3;

// Far above the noise, a step is negligible if it gains this share of the whole cost. One that the
// radius cut short must gain far less, since the radius may grow.
constexpr double kNegligibleOfCost = 1e-3;
constexpr double kFarAboveNoise = 100;
constexpr double kCutShortAllowance = 0.01;
// So many iterations must take away this share of the cost that noise does not explain.
constexpr std::size_t kPatience = 12;
constexpr double kLeastProgress = 0.3;
constexpr double kLeastUnexplained = 0.1;
constexpr Index kMostProducts = 8000;

// Plain steps are tried where y varies this little about its mean, as it does beside a spot of
// 2.5 times the rest's norm. They go on while each is this much shorter than the last, which CG
// would not better by much.
constexpr double kMostPlainContrast = 0.3;
constexpr double kSlowestPlainRate = 0.3;
// The share of an error that the first plain step leaves, over the norm of the rest.
constexpr double kPlainRate = 0.8;
constexpr double kGradientRate = 1.2;
// They may leave this share of the noise's cost, which adds a fiftieth to the error.
constexpr double kPlainLeftover = 0.04;

// CG that claims to have converged, with less than this share of the cost gone, is run again to
// this reduction.
constexpr double kSuspiciousGain = 0.1;
constexpr double kThoroughReduction = 1e-6;

bool suits_plain_steps(const Context& context, const Observation& y, const Estimate& x) {
  return context.is_complex() && !x.wide_reference && overlap_of(x.box).size.count() == 1 &&
         y.mean_square - 1 < kMostPlainContrast;
}

}  // namespace

TrustRegion::TrustRegion(const Context& context, Observation y, Estimate start,
                         const RefinementGoal& goal)
    : context_(&context),
      y_(std::move(y)),
      x_(std::move(start)),
      goal_(goal),
      last_fall_(kFirstFall) {
  now_.noise_cost = goal_.noise_cost;
  goal_.loss.prior = goal_.prior(goal_.noise_cost);
  plain_ = goal_.well_posed && suits_plain_steps(context, y_, x_);
  look_around();
  if (accuracy().needs_precision(accuracy().misfit())) {
    now_.precise = true;
    look_around();
  }
  if (plain_) {
    plain_rate_ = (goal_.noisy() ? kGradientRate : kPlainRate) * std::sqrt(now_.fit.rest_energy);
  } else {
    count_misfit_as_noise();
    adapt_preconditioner();
  }
  costs_.push_back(now_.fit.cost);
  stopped_ = !std::isfinite(now_.fit.cost) || accuracy().far_below_rounding();
}

void TrustRegion::look_around() {
  if (!plain_) return linearize();
  next_plain_ = {};
  next_plain_ = context_->backend.model().plain_step(y_, x_, goal_.loss, now_.precise);
  now_.fit = next_plain_.fit;
}

void TrustRegion::iterate() {
  if (plain_ && take_plain_step()) return;
  plain_ = false;
  next_plain_ = {};
  take_newton_step();
}

double TrustRegion::gain_of(const PlainStep& step) const {
  return 0.5 * (1 + goal_.loss.prior) * step.length2;
}

bool TrustRegion::take_plain_step() {
  if (!accuracy().well_conditioned()) return false;
  if (!next_plain_.to.values) look_around();
  const PlainStep taken = std::exchange(next_plain_, {});
  Step step;
  step.decrease = gain_of(taken);
  step.remaining = plain_rate_;
  const Accuracy::Outlook outlook = accuracy().after(step, std::sqrt(taken.length2));
  const double leftover = kPlainLeftover * goal_.noise_cost;
  const bool last = outlook.last || step.decrease * plain_rate_ * plain_rate_ < leftover;
  // Conjugate gradients gain the last digits with one precise transform, not one for each.
  const bool hands_over = outlook.precise && !goal_.noisy();
  now_.precise = now_.precise || outlook.precise;

  Model& model = context_->backend.model();
  Linearization reached;
  if (last) {
    reached.fit = model.evaluate(y_, taken.to, goal_.loss, now_.precise);
  } else if (hands_over) {
    reached = model.linearize(y_, taken.to, goal_.loss, true);
  } else {
    next_plain_ = model.plain_step(y_, taken.to, goal_.loss, now_.precise);
    reached.fit = next_plain_.fit;
    plain_rate_ = std::sqrt(next_plain_.length2 / taken.length2);
  }
  const double decrease = now_.fit.cost - reached.fit.cost;
  if (!(decrease > kGoodAgreement * step.decrease)) return false;

  last_fall_ = std::min(reached.fit.weighted_misfit / now_.fit.weighted_misfit, 1.0);
  x_ = taken.to;
  now_.fit = reached.fit;
  model_ = std::move(reached);
  costs_.push_back(now_.fit.cost);
  plain_ = plain_rate_ < kSlowestPlainRate && !hands_over && !(last && goal_.noisy());
  if (goal_.noisy()) {
    // A step that misses its promise by some share leaves at least that share of the error.
    const double left =
        last ? std::pow(decrease - step.decrease, 2) / step.decrease : gain_of(next_plain_);
    stopped_ = (last || plain_) && left < leftover && is_at_noise();
  } else {
    stopped_ = accuracy().at_rounding_level() && out_of_progress(step, decrease);
  }
  return true;
}

void TrustRegion::take_newton_step() {
  if (!model_.descent.values) {
    now_.precise = now_.precise || accuracy().needs_precision(accuracy().misfit());
    linearize();
  }
  count_misfit_as_noise();
  const bool moved = moved_since_lift_ > kStaleDistance * std::sqrt(now_.fit.rest_energy);
  const bool reweighed = std::max(goal_.loss.prior, lifted_prior_) >
                         kStalePrior * std::min(goal_.loss.prior, lifted_prior_);
  if (now_.weakness.directions > 0 && (moved || reweighed)) adapt_preconditioner();

  const Step step = solve_for_step();
  if (step.steps == 0) {
    stopped_ = true;
    return;
  }
  Trial trial = try_step(step);
  if (overshot(step, trial)) come_back_down(trial);
  const double decrease = now_.fit.cost - trial.model.fit.cost;
  adjust_radius(step, decrease / step.decrease);
  last_fall_ = 1;
  const bool meant_as_last = goal_.noisy() && !trial.model.descent.values;
  const bool as_predicted =
      std::fabs(decrease - step.decrease) < kNegligibleOfNoise * goal_.noise_cost;
  if (decrease > 0) accept(step, std::move(trial));
  costs_.push_back(now_.fit.cost);

  if (may_hide_a_direction(step)) {
    thorough_ = true;
  } else {
    stopped_ = (meant_as_last && as_predicted && is_at_noise()) || out_of_progress(step, decrease);
  }
}

void TrustRegion::linearize() {
  model_ = {};
  model_ = context_->backend.model().linearize(y_, x_, goal_.loss, now_.precise);
  x_ = model_.at;
  now_.fit = model_.fit;
}

// The misfit that should be left after two more steps like the last counts as noise. Otherwise the
// fit would pour what the model cannot explain into the weak directions.
double TrustRegion::lasting_noise_cost() const {
  const double lasting = now_.fit.weighted_misfit * last_fall_ * last_fall_;
  if (!(lasting > goal_.most_noise_misfit)) return goal_.noise_cost;
  const double most = std::max(goal_.noise_cost, kMostLastingCost * goal_.expected_rest);
  const bool beside_spot = now_.weakness.directions > 0 && goal_.expected_rest < kMostRestOfSpot;
  const double focus = beside_spot ? kMisfitFocus : 1;
  const double felt = lasting + ((focus - 1) * (lasting - goal_.most_noise_misfit));
  return std::min(goal_.noise_cost * felt / goal_.noise_misfit, most);
}

void TrustRegion::count_misfit_as_noise() {
  const double noise_cost = lasting_noise_cost();
  if (noise_cost == now_.noise_cost) return;
  now_.noise_cost = noise_cost;
  goal_.loss.prior = goal_.prior(noise_cost);
  model_ = context_->backend.model().with_prior(std::move(model_), goal_.loss.prior);
  now_.fit = model_.fit;
}

void TrustRegion::adapt_preconditioner() {
  lift_ = {};
  lift_ = context_->backend.preconditioner().adapt(x_, goal_.loss.prior);
  now_.weakness = lift_.weakness;
  lifted_prior_ = goal_.loss.prior;
  moved_since_lift_ = 0;
}

Step TrustRegion::solve_for_step() {
  CgLimits limits = accuracy().limits(radius_);
  if (thorough_) limits.reduction = kThoroughReduction;
  Step step = solve_linear(*context_, model_, lift_, take_descent(model_), limits);
  products_ += step.steps;
  model_ = {};
  return step;
}

TrustRegion::Trial TrustRegion::try_step(const Step& step) {
  Model& model = context_->backend.model();
  Move move = model.move(x_, 1, step.step, step.last_residual);
  Trial trial{{}, std::sqrt(move.length2)};
  const Accuracy::Outlook outlook = accuracy().after(step, trial.distance);
  now_.precise = now_.precise || outlook.precise;
  if (outlook.last) {
    trial.model.fit = model.evaluate(y_, move.to, goal_.loss, now_.precise);
    trial.model.at = std::move(move.to);
  } else {
    trial.model = model.linearize(y_, move.to, goal_.loss, now_.precise);
  }
  return trial;
}

bool TrustRegion::overshot(const Step& step, const Trial& trial) const {
  return trial.model.descent.values && step.steps > kCorrectionSteps &&
         now_.fit.cost - trial.model.fit.cost < kGoodAgreement * step.decrease &&
         !accuracy().at_rounding_level();
}

// A long step along a curved valley climbs its side. A few plain CG steps come back down, which
// lets steps be several times longer.
void TrustRegion::come_back_down(Trial& trial) {
  CgLimits few;
  few.max_steps = kCorrectionSteps;
  few.reduction = kCorrectionReduction;
  const Step back = solve_linear(*context_, trial.model, {}, take_descent(trial.model), few);
  if (back.steps == 0) return;
  products_ += back.steps;
  Model& model = context_->backend.model();
  const Move move = model.move(std::move(trial.model.at), 1, back.step, {});
  trial.model = {};
  trial.model = model.linearize(y_, move.to, goal_.loss, now_.precise);
}

void TrustRegion::adjust_radius(const Step& step, double agreement) {
  if (!(agreement > kPoorAgreement)) {
    radius_ = (agreement > 0 ? kShrinkAfterPoorStep : kShrinkAfterRise) * step.length;
  } else if (agreement > kGoodAgreement && step.on_boundary) {
    radius_ *= kGrowth;
  }
}

void TrustRegion::accept(const Step& step, Trial trial) {
  now_.seen_amplification =
      std::max(now_.seen_amplification, trial.distance / std::sqrt(2 * step.decrease));
  moved_since_lift_ += trial.distance;
  last_fall_ = std::min(trial.model.fit.weighted_misfit / now_.fit.weighted_misfit, 1.0);
  model_ = std::move(trial.model);
  x_ = model_.at;
  now_.fit = model_.fit;
}

// A direction behind a beamstop, or the one that trades the spot for background, is so flat that
// CG seems to have converged long before it has found it.
bool TrustRegion::may_hide_a_direction(const Step& step) const {
  const bool hidden_matters = !goal_.noisy() || context_->fits_camera();
  return !goal_.well_posed && hidden_matters && !thorough_ && !accuracy().at_rounding_level() &&
         step.converged && step.decrease < kSuspiciousGain * now_.fit.cost;
}

bool TrustRegion::is_at_noise() const {
  return now_.noise_cost == goal_.noise_cost && now_.fit.weighted_misfit < goal_.most_noise_misfit;
}

bool TrustRegion::out_of_progress(const Step& step, double decrease) const {
  const double cost = now_.fit.cost;
  if (products_ >= kMostProducts) return true;
  if (accuracy().at_rounding_level()) return decrease < cost || accuracy().far_below_rounding();

  const double noise_cost = now_.noise_cost;
  const double negligible = cost < kFarAboveNoise * noise_cost ? kNegligibleOfNoise * noise_cost
                                                               : kNegligibleOfCost * cost;
  const double lasting = lasting_noise_cost();
  const bool settled =
      std::max(lasting, noise_cost) <= kSettledNoise * std::min(lasting, noise_cost);
  if (settled && step.decrease < (step.on_boundary ? kCutShortAllowance : 1) * negligible) {
    return true;
  }
  if (costs_.size() <= kPatience) return false;
  const double recent = costs_[costs_.size() - 1 - kPatience] - cost;
  return recent < kLeastProgress * std::max(cost - (2 * noise_cost), kLeastUnexplained * cost);
}

}  // namespace fastphase
