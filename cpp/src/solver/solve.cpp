#include "solver/solve.hpp"

#include <stdexcept>

#include "solver/placement.hpp"
#include "solver/verdict/inspection.hpp"

namespace fastphase {

Solve::Search::Search(const Context& context, const NoiseModel& first_noise, const Attempt& given)
    : noise(first_noise),
      finder(context, noise.log_floor()),
      policy(context, noise, finder, given),
      assessor(context, noise, finder) {}

Solve::Solve(Backend& backend, const Problem& problem, const Frame& frame, Options options,
             Poll poll)
    : options_(std::move(options)),
      context_{backend, problem, options_, {}, {std::move(poll), options_.time_limit}},
      outliers_(problem) {
  context_.y = load_frame(backend, problem, frame.y, frame.valid);
  NoiseModel noise(context_);
  // A bad pixel shows at the lags that noise is measured on, so clean data has none.
  if (noise.noisy() && outliers_.screen(context_)) {
    context_.y = outliers_.clean(context_);
    noise = NoiseModel(context_);
  }
  begin_search(noise, read_start(frame.start));
}

Attempt Solve::read_start(const Array& start) {
  const Dims& box = context_.problem.box;
  Attempt attempt{Attempt::Start::Given, {box, filled(box.rank, 0)}, filled(box.rank, 0)};
  if (start.data == nullptr) return attempt;
  Estimates& estimates = context_.backend.estimates();
  Estimate x = estimates.read(context_.y, estimates.lay_out(context_.y, at_corner(box)), start);
  if (!std::isfinite(estimates.rest_energy(x) + estimates.magnitude(x, x.box.origin))) {
    throw std::invalid_argument("start holds NaN or infinity; give a finite object");
  }
  attempt.spot = estimates.brightest(x);
  attempt.given = estimates.anchored(std::move(x), attempt.spot);
  return attempt;
}

void Solve::begin_search(const NoiseModel& noise, const Attempt& given) {
  search_.reset();
  search_ = std::make_unique<Search>(context_, noise, given);
  begin_next_attempt();
}

void Solve::begin_next_attempt() {
  Search& search = *search_;
  const Need need = search.assessor.need();
  while (std::optional<Attempt> attempt = search.policy.next(need)) {
    search.run.emplace(context_, search.noise, search.finder, std::move(*attempt));
    if (search.run->applies()) return;
  }
  search.run.reset();
}

bool Solve::revise_outliers() {
  Assessor& assessor = search_->assessor;
  const Candidate& best = assessor.best();
  if (!best.finished) return false;
  const bool unmeasured_noise = !search_->noise.known() && best.match != Match::Exact;
  const bool screened = unmeasured_noise && outliers_.screen(context_);
  if (!screened && !outliers_.review(context_, best, assessor.inspection())) return false;

  Observation cleaner = outliers_.clean(context_);
  Attempt given{Attempt::Start::Given, best.attempt.region, best.estimate.box.origin};
  given.tighten = best.attempt.tighten;
  // What a fit has absorbed of a whole plane stays in the directions that the new gap hides.
  const bool new_gap = context_.y.measured - cleaner.measured >= static_cast<Index>(kSmallestPlane);
  if (!screened && !(new_gap && best.dominance >= kDominant))
    given.given = convert(context_, best.estimate, cleaner);
  context_.y = std::move(cleaner);
  begin_search(NoiseModel(context_), given);
  return true;
}

bool Solve::has_work() {
  while (search_->run) {
    if (search_->run->has_work()) return true;
    const bool leads = search_->assessor.add(search_->run->conclude());
    search_->run.reset();
    if (!context_.watch.may_go_on()) {
      if (search_->assessor.need() != Need::Nothing) ending_ = Ending::TimeLimit;
      return false;
    }
    if (!(leads && revise_outliers())) begin_next_attempt();
  }
  return false;
}

std::optional<Ending> Solve::limit_reached() const {
  if (options_.max_iterations && progress_.iteration >= *options_.max_iterations) {
    return Ending::IterationLimit;
  }
  if (!context_.watch.may_go_on()) return Ending::TimeLimit;
  return std::nullopt;
}

bool Solve::step() {
  if (!ending_ && search_->run) ending_ = limit_reached();
  if (ending_) return false;
  if (!has_work()) {
    ending_ = ending_.value_or(Ending::Finished);
    return false;
  }
  const Index iteration = progress_.iteration + 1;
  progress_ = search_->run->step();
  progress_.iteration = iteration;
  search_->policy.count_iteration();
  history_.push_back(progress_.residual);
  return true;
}

Result Solve::finish(const Array& x) {
  Assessor& assessor = search_->assessor;
  if (search_->run) assessor.add(search_->run->conclude());
  search_->run.reset();
  if (assessor.empty()) throw std::logic_error("the solve made no attempt");
  const Candidate& best = assessor.best();
  const Placement placement = choose_placement(context_, best);
  context_.backend.estimates().write(context_.y, best.estimate, placement, x);

  Result result;
  result.outliers = outliers_.indices();
  Evidence evidence = assessor.evidence(ending_.value_or(Ending::Cancelled));
  evidence.outliers = static_cast<Index>(result.outliers.size());
  if (evidence.outliers > 0) evidence.first_outlier = context_.problem.pixel_at(result.outliers[0]);
  Verdict verdict = judge(evidence);

  result.status = verdict.status;
  result.message = std::move(verdict.message);
  result.winding = winding_of(context_, best, placement);
  result.residual = evidence.residual;
  result.error_estimate = evidence.error;
  result.dominance = dominance_of(context_, best, placement);
  result.noise_level = best.noise.rms() * context_.y.mean;
  result.background = best.fit().background * context_.y.mean;
  result.iterations = progress_.iteration;
  result.history = std::move(history_);
  result.support = support_of(context_, best, placement);
  result.misfit = evidence.misfit;
  result.agreement = evidence.agreement();
  return result;
}

}  // namespace fastphase
