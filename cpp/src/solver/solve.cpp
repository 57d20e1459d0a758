#include "solver/solve.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace fastphase {
namespace {

double default_tolerance(Precision precision) {
  return precision == Precision::Single ? 1e-4 : 1e-8;
}

}  // namespace

Solve::Solve(Backend& backend, const Problem& problem, const Frame& frame, Options options,
             Poll poll)
    : backend_(&backend),
      problem_(&problem),
      options_(std::move(options)),
      poll_(std::move(poll)),
      data_(load_frame(backend, frame.y, frame.valid)),
      first_noise_(backend, problem, data_, options_, frame.y.is_float),
      noise_(first_noise_),
      finder_(backend, problem, noise_.log_floor()),
      schedule_(problem, options_, data_, noise_, finder_, frame.start.data != nullptr) {
  begin_next(frame.start);
}

bool Solve::begin_next(const Array& start) {
  while (const std::optional<Attempt> next = schedule_.next()) {
    if (begin(*next, start)) return true;
  }
  return false;
}

bool Solve::begin(const Attempt& attempt, const Array& start) {
  Iterate& iterate = backend_->iterate();
  attempt_ = attempt;
  noise_ = first_noise_;
  refinement_.reset();
  const Window box{attempt.region.size, attempt.spot};
  if (attempt.start == Attempt::Start::Schwarz) {
    finder_.estimate(box);
  } else if (attempt.start == Attempt::Start::Best) {
    if (!best_ || best_->region.size != box.size) return false;
    iterate.restore();
  } else {
    iterate.lay_out(box);
  }
  if (attempt.start == Attempt::Start::Callers) {
    if (!iterate.read(start)) {
      throw std::invalid_argument("start holds NaN or infinity; give a finite object");
    }
    iterate.move_spot(iterate.brightest());
  }

  if (attempt.start == Attempt::Start::Unveiling) {
    const double level = finder_.spot_level(box.size);
    expected_rest_ = 1 - level;
    approach_ = make_unveiling(*backend_, refinement_goal(), poll_, data_, level);
    return approach_ != nullptr;
  }
  if (attempt.method == Method::TrustRegion) {
    expected_rest_ = noise_.noisy() || !noise_.known() ? iterate.rest_energy() : 0;
    begin_refinement();
  } else if (attempt.method == Method::WirtingerFlow) {
    approach_ = make_wirtinger_flow(*backend_, attempt.steps, data_);
  } else {
    approach_ = make_projection_run(*backend_, attempt, data_);
  }
  return true;
}

void Solve::end_approach() {
  Iterate& iterate = backend_->iterate();
  approach_->finish();
  approach_.reset();
  iterate.move_spot(iterate.brightest());
  expected_rest_ = iterate.rest_energy();
  begin_refinement();
}

double Solve::unknowns() const {
  const auto& mask = problem_->mask;
  const Index elements =
      mask.empty() ? attempt_.region.size.count() : std::count(mask.begin(), mask.end(), 1);
  const double parts = problem_->options.constraint == Constraint::None ? 2 : 1;
  return (parts * static_cast<double>(elements - 1)) + 1;
}

// The directions along which the fit follows the noise; the prior holds the weak ones back.
double Solve::absorbed() const {
  if (!refinement_) return 0;
  const Weakness& weakness = refinement_->weakness();
  const double share = problem_->options.constraint == Constraint::None ? 1 : 0.5;
  const double held = std::min(loss_.prior * std::pow(weakness.amplification, 2), 1.0);
  return (unknowns() - (share * held * static_cast<double>(weakness.directions))) /
         (1 + loss_.prior);
}

RefinementGoal Solve::refinement_goal() {
  loss_ = noise_.loss(expected_rest_, unknowns());
  RefinementGoal goal{loss_};
  goal.tolerance = options_.tolerance.value_or(default_tolerance(problem_->options.precision));
  goal.rounding_misfit = noise_.rounding_misfit();
  goal.noise_cost = noise_.noisy() ? 0.5 * noise_.temperature() * unknowns() : 0;
  goal.fast_error = 1.5e-7 * data_.stored_rms;
  goal.well_posed = data_.measured == problem_->grid.count() && !problem_->options.fit_background;
  return goal;
}

void Solve::begin_refinement() { refinement_.emplace(*backend_, refinement_goal(), poll_); }

bool Solve::settle() {
  while (!over_) {
    if (poll_) poll_();
    if (approach_) {
      if (!approach_->done()) return true;
      end_approach();
    }
    if (!refinement_) break;
    if (attempt_.refine && !refinement_->done()) return true;

    const bool exact = refinement_->within_tolerance() || refinement_->at_rounding_level();
    if (!exact && noise_.learn(refinement_->fit(), absorbed())) {
      begin_refinement();
      continue;
    }
    conclude();
    over_ = (best_ && best_->evidence.fits) || !begin_next({});
  }
  return false;
}

bool Solve::step() {
  if (options_.max_iterations && progress_.iteration >= *options_.max_iterations && !over_) {
    ending_ = Evidence::Ending::IterationLimit;
    return false;
  }
  if (!settle()) return false;
  if (approach_) {
    progress_ = {progress_.iteration + 1, approach_->step(), approach_->stage()};
  } else if (refinement_) {
    refinement_->iterate();
    progress_ = {progress_.iteration + 1, relative_residual(refinement_->fit(), data_), "refine"};
  }
  history_.push_back(progress_.residual);
  return true;
}

void Solve::conclude() {
  if (!refinement_) return;
  const Fit fit = refinement_->fit();
  Evidence evidence;
  evidence.noisy = noise_.noisy();
  evidence.noise_known = noise_.known();
  if (evidence.noisy) {
    evidence.excess = noise_.excess(fit, absorbed());
    evidence.near_noise = evidence.excess <= noise_.most_excess();
    evidence.better_than_noise = evidence.excess < noise_.least_excess();
    evidence.fits =
        evidence.near_noise && !noise_.leaves_signal(fit, attempt_.region.size, absorbed());
  } else {
    evidence.fits = refinement_->within_tolerance() || refinement_->at_rounding_level();
  }
  // Where the noise is read off the residual, a worse fit must not pass as a noisier one.
  if (best_ && fit.misfit > 2 * best_->fit.misfit) evidence.fits = evidence.near_noise = false;
  double score = 0;
  if (!evidence.fits) {
    Loss shared = first_noise_.loss(1, unknowns());
    shared.prior = 0;
    score = backend_->model().evaluate(shared, !evidence.noisy, false).cost;
    if (best_ && !(score < best_->score) && std::isfinite(best_->score)) return;
  }

  evidence.residual = relative_residual(fit, data_);
  const auto weak = static_cast<double>(refinement_->weakness().directions);
  evidence.weak_directions = weak > 0;
  evidence.mostly_overlap = weak > 0.3 * unknowns();
  evidence.gaps = data_.measured < problem_->grid.count();
  evidence.one_dimensional = extended_axes(attempt_.region.size) == 1;
  // A real object's y is symmetric, so half of its pixels are repeats.
  const double repeats = problem_->options.constraint == Constraint::None ? 1 : 2;
  evidence.too_few_pixels = static_cast<double>(data_.measured) < repeats * (unknowns() - 1);
  if (evidence.fits) {
    evidence.error = estimate_error();
    evidence.can_shift = can_shift(evidence.error);
  } else {
    backend_->iterate().save();
  }
  best_ = {attempt_.region, fit, evidence, noise_.rms(), score};
}

double Solve::estimate_error() {
  if (!refinement_) return 1;
  if (!noise_.noisy() && refinement_->within_tolerance() && attempt_.refine) {
    return refinement_->implied_error();
  }
  const Fit fit = refinement_->fit();
  // A lone bright element has no rest to be wrong about.
  if (fit.rest_energy < std::pow(10 * noise_.rounding_misfit(), 2) && data_.stored_rms < 1e-14)
    return 0;
  const double trace = refinement_->well_conditioned()
                           ? unknowns() / (1 + loss_.prior)
                           : std::max(refinement_->probe_inverse_trace(), inverse_trace_of_slack());
  // On clean data the misfit that is left stands in for the noise.
  const double temperature = noise_.noisy()
                                 ? noise_.temperature()
                                 : std::max(noise_.temperature(), 2 * fit.cost / unknowns());
  return std::sqrt(temperature * trace / (fit.rest_energy + (temperature * trace)));
}

// An object with room on both sides can move by a fraction of an element. Those few directions are
// so flat that the probe's CG ends before it meets them. Positivity forbids the ripples they make.
double Solve::inverse_trace_of_slack() {
  const Constraint constraint = problem_->options.constraint;
  if (!noise_.noisy() || constraint == Constraint::Nonnegative) return 0;
  Iterate& iterate = backend_->iterate();
  double trace = 0;
  for (int axis = 0; axis < problem_->box.rank; ++axis) {
    const double lost = iterate.energy_pushed_out(axis, -1) + iterate.energy_pushed_out(axis, 1);
    trace += (constraint == Constraint::None ? 2 : 1) / ((0.5 * lost) + loss_.prior);
  }
  return trace;
}

bool Solve::can_shift(double error) {
  if (!problem_->support_given) return false;
  if (!attempt_.region.pinned) return true;
  if (!options_.winding.empty() || !refinement_) return false;
  for (int axis = 0; axis < problem_->box.rank; ++axis) {
    // In noise, a side is empty if it holds only its share of the error, and far less than others.
    const double unseen = noise_.noisy() ? std::min(std::pow(3 * error, 2), 0.1) /
                                               static_cast<double>(problem_->box[axis])
                                         : std::pow(3 * refinement_->implied_error(), 2);
    for (const int direction : {-1, 1}) {
      const double lost = backend_->iterate().energy_pushed_out(axis, direction);
      if (lost <= unseen * refinement_->fit().rest_energy) return true;
    }
  }
  return false;
}

// Of two twins: the one that is bright at the caller's winding, or else the one whose spot is
// first.
Placement Solve::choose_placement(const Outcome& best) {
  Iterate& iterate = backend_->iterate();
  const Window box = iterate.box();
  Placement placement{best.region.offset, box.origin};
  if (!options_.winding.empty()) {
    const Dims given = problem_->position_in_box(options_.winding) - placement.offset;
    const Dims twin = box.size.mirror(given);
    placement.flip = problem_->holds_twin && iterate.magnitude(twin) > iterate.magnitude(given);
    placement.spot = placement.flip ? twin : given;
  } else if (std::pow(iterate.magnitude(box.origin), 2) <= best.fit.rest_energy) {
    placement.spot = iterate.brightest();
  }
  if (problem_->holds_twin && placement.spot == box.size.mirror(placement.spot)) {
    placement.flip = iterate.lean() > 0;
  } else if (problem_->holds_twin && options_.winding.empty()) {
    placement.flip = first_twin(box.size, placement.spot) != placement.spot;
  }
  return placement;
}

Result Solve::finish(const Array& x) {
  Iterate& iterate = backend_->iterate();
  if (!over_) {
    if (ending_ == Evidence::Ending::Finished) ending_ = Evidence::Ending::Cancelled;
    if (approach_) end_approach();
    conclude();
    over_ = true;
  }
  if (!best_) throw std::logic_error("the solve made no attempt");
  const Outcome best = *best_;
  Evidence evidence = best.evidence;
  if (!evidence.fits) iterate.restore();
  const Placement placement = choose_placement(best);
  iterate.write(placement, x);

  const Window box = iterate.box();
  const double spot = iterate.magnitude(placement.spot);
  const double rest =
      placement.spot == box.origin
          ? best.fit.rest_energy
          : best.fit.rest_energy + std::pow(iterate.magnitude(box.origin), 2) - (spot * spot);
  evidence.dominance = spot / std::sqrt(std::max(rest, 0.0));
  evidence.ending = ending_;
  evidence.tolerance = options_.tolerance.value_or(0);
  Verdict verdict = judge(evidence);

  Result result;
  result.status = verdict.status;
  result.message = std::move(verdict.message);
  result.winding = problem_->callers_index(
      placement.offset + (placement.flip ? box.size.mirror(placement.spot) : placement.spot));
  result.residual = evidence.residual;
  result.error_estimate = evidence.error;
  result.dominance = evidence.dominance;
  result.noise_level = best.noise_rms * data_.mean;
  result.background = best.fit.background * data_.mean;
  result.iterations = progress_.iteration;
  result.history = std::move(history_);
  return result;
}

}  // namespace fastphase
