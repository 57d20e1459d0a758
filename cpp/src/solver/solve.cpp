#include "solver/solve.hpp"

#include <stdexcept>

#include "solver/report.hpp"
#include "solver/verdict/inspection.hpp"

namespace fastphase {
namespace {

// Where a survey fails, the plain search may still find an object that fills its support, and on a
// tiny frame it costs next to nothing.
constexpr Index kSmallFrame = Index{1} << 16U;
constexpr Index kTinyFrame = Index{1} << 13U;
// A frame with no line to measure its noise on may be clean if a survey leaves this residual.
constexpr double kCleanResidual = 0.02;

}  // namespace

Solve::Search::Search(const Context& context, const NoiseModel& first_noise, const Attempt& given)
    : noise(first_noise),
      finder(context, noise.log_floor()),
      policy(context, noise, finder, given),
      assessor(context, noise, finder) {}

Solve::Solve(Backend& backend, const Problem& problem, int device, const Frame& frame,
             Options options, Poll poll)
    : options_(std::move(options)),
      context_{backend, problem, options_, {}, {std::move(poll), options_.time_limit}, device},
      outliers_(problem) {
  context_.y = load_frame(backend, problem, frame.y, frame.valid);
  NoiseModel noise(context_);
  // A bad pixel shows at the lags that noise is measured on, so clean data has none.
  if (noise.noisy() && outliers_.screen(context_)) {
    context_.y = outliers_.clean(context_);
    noise = NoiseModel(context_);
  }
  search_ = std::make_unique<Search>(context_, noise, read_start(frame.start));
  begin_next_attempt();
}

bool Solve::begin_survey() {
  if (considered_survey_ || !search_->policy.needs_support()) return false;
  considered_survey_ = true;
  if (!Survey::is_useful(context_)) return false;
  if (!search_->noise.known() && outliers_.screen(context_)) {
    context_.y = outliers_.clean(context_);
    search_ = std::make_unique<Search>(context_, NoiseModel(context_), Attempt{});
  }
  survey_ = std::make_unique<Survey>(context_);
  return true;
}

void Solve::end_survey() {
  const NoiseModel noise = search_->noise;
  surveyed_ = settle(context_, noise, survey_->conclude());
  const Index most_pixels =
      survey_->may_fill_support() || surveyed_->lost_a_part ? kSmallFrame : kTinyFrame;
  survey_.reset();
  const Estimate& x = surveyed_->x;
  const bool doubted = judge(surveyed_->evidence).status > Status::NoiseLimited;
  if (!noise.noisy() && (noise.known() || surveyed_->evidence.residual < kCleanResidual)) {
    polishing_ = !doubted && !noise.known();
    begin_search(
        noise, {Attempt::Start::Given, {x.box.size, filled(x.box.size.rank, 0)}, x.box.origin, x});
  } else if (doubted && !surveyed_->evidence.ruled_out &&
             context_.problem.grid.count() <= most_pixels) {
    begin_next_attempt();
  }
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
  const bool polished = polishing_ && !search_->assessor.empty();
  const Need need = polished ? Need::Nothing : search_->assessor.need();
  if (need == Need::Anything && begin_survey()) return;
  Search& search = *search_;
  while (std::optional<Attempt> attempt = search.policy.next(need)) {
    search.run.reset();
    search.run =
        std::make_unique<AttemptRun>(context_, search.noise, search.finder, std::move(*attempt));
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
  if (surveyed_) surveyed_->x = convert(context_, surveyed_->x, cleaner);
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
  while (survey_ || search_->run) {
    if (survey_ ? survey_->has_work() : search_->run->has_work()) return true;
    if (survey_) {
      end_survey();
      continue;
    }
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
  if (!ending_ && (survey_ || search_->run)) ending_ = limit_reached();
  if (ending_) return false;
  if (!has_work()) {
    ending_ = ending_.value_or(Ending::Finished);
    return false;
  }
  const Index iteration = progress_.iteration + 1;
  progress_ = survey_ ? survey_->step() : search_->run->step();
  progress_.iteration = iteration;
  search_->policy.count_iteration();
  history_.push_back(progress_.residual);
  return true;
}

Result Solve::finish(const Array& x) {
  Assessor& assessor = search_->assessor;
  if (search_->run) assessor.add(search_->run->conclude());
  search_->run.reset();
  if (survey_) surveyed_ = settle(context_, search_->noise, survey_->conclude());
  survey_.reset();
  if (assessor.empty() && !surveyed_) throw std::logic_error("the solve made no attempt");

  const Ending ending = ending_.value_or(Ending::Cancelled);
  std::optional<Evidence> searched;
  if (!assessor.empty()) {
    searched = assessor.evidence(ending);
    searched->error = std::min(std::hypot(searched->error, outliers_.doubt()), 1.0);
  }
  if (surveyed_) surveyed_->evidence.ending = ending;
  const bool search_wins =
      searched && (!surveyed_ || assessor.best().match == Match::Exact ||
                   judge(*searched).status < judge(surveyed_->evidence).status);
  Result result = search_wins
                      ? report(context_, assessor, std::move(*searched), outliers_.indices(), x)
                      : report(context_, search_->noise, *surveyed_, outliers_.indices(), x);
  result.iterations = progress_.iteration;
  result.history = std::move(history_);
  return result;
}

}  // namespace fastphase
