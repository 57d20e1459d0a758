#include "solver/solve.hpp"

#include <stdexcept>

#include "solver/report.hpp"
#include "solver/verdict/inspection.hpp"

namespace fastphase {
namespace {

// Starts that are this near to each other need no further campaign. Each one that has been run
// makes it less likely that another finds better, and widens this.
constexpr double kCloseEnough = 0.13;
// A fit that only lacks a second start to confirm it is worth this many times the budget.
constexpr double kWitnessWorth = 4;

bool is_trusted(const Evidence& evidence) { return judge(evidence).status <= Status::NoiseLimited; }

}  // namespace

Solve::Fitting::Fitting(Solve& solve, const NoiseModel& first_noise, const Attempt& given)
    : noise(first_noise),
      finder(solve.context_, noise.log_floor()),
      policy(solve.context_, noise, finder, given,
             [&solve]() -> const Setting& { return solve.setting(); }),
      assessor(solve.context_, noise, finder) {}

Solve::Solve(Backend& backend, const Problem& problem, std::shared_ptr<Worker> worker,
             const Frame& frame, Options options, Watch watch)
    : options_(std::move(options)),
      context_{backend, problem, options_, {}, std::move(watch), std::move(worker)},
      outliers_(problem),
      first_transform_(backend.transforms()) {
  context_.y = load_frame(backend, problem, frame.y, frame.valid);
  NoiseModel noise(context_);
  // A bad pixel shows at the lags that noise is measured on, so clean data has none.
  if (noise.noisy() && screen()) noise = NoiseModel(context_);
  begin_fitting(noise, read_start(frame.start));
}

bool Solve::screen() {
  if (!context_.watch.may_go_on() || !outliers_.screen(context_)) return false;
  context_.y = outliers_.clean(context_);
  return true;
}

const Setting& Solve::setting() {
  if (!setting_) setting_.emplace(context_);
  return *setting_;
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

void Solve::begin_fitting(const NoiseModel& noise, const Attempt& given) {
  fitting_.reset();
  fitting_ = std::make_unique<Fitting>(*this, noise, given);
  begin_next_attempt();
}

// A simulation with no noise can be fitted exactly, and a finding is only a start for that.
bool Solve::can_be_exact() { return setting().periodic && !fitting_->noise.noisy(); }

bool Solve::finding_will_do() { return found_ && is_trusted(found_->evidence) && !can_be_exact(); }

Need Solve::need() {
  const Need of_fits = fitting_->assessor.need();
  if (!found_ || std::exchange(polishes_, false)) return of_fits;
  const Evidence& evidence = found_->evidence;
  const bool settled =
      finding_will_do() && evidence.spread <= kCloseEnough * std::sqrt(search_->campaigns());
  // The caller's number of starts is that of one campaign.
  return settled || evidence.ruled_out || options_.starts ? Need::Nothing : of_fits;
}

bool Solve::over_budget() const {
  if (attempts_.empty() || options_.starts || options_.max_iterations) return false;
  const Index pixels = context_.problem.grid.count();
  const auto fitted =
      static_cast<double>((context_.backend.transforms() - first_transform_) * pixels);
  const bool promising = need_ != Need::Anything && !fitting_->assessor.is_mostly_noise();
  return fitted + (search_ ? search_->work() : 0) >
         budget_for(options_.effort, pixels) * (promising ? kWitnessWorth : 1);
}

void Solve::begin_next_attempt() {
  Fitting& fitting = *fitting_;
  need_ = need();
  attempt_began_ = context_.watch.elapsed();
  attempts_first_step_ = progress_.iteration;
  if (over_budget() && !fitting.assessor.empty()) return;
  while (std::optional<Attempt> attempt = fitting.policy.next(need_)) {
    method_ = attempt->name();
    const bool searches = attempt->start == Attempt::Start::Search;
    if (found_ && (over_budget() ||
                   (!searches && attempt->start != Attempt::Start::Given && finding_will_do())))
      return;
    if (searches) return begin_campaign();
    fitting.run =
        std::make_unique<AttemptRun>(context_, fitting.noise, fitting.finder, std::move(*attempt));
    if (fitting.run->applies()) return;
    fitting.run.reset();
  }
}

void Solve::begin_campaign() {
  if (!search_ && fitting_->assessor.empty() && !fitting_->noise.known() && screen()) {
    setting_.reset();
    return begin_fitting(NoiseModel(context_), {});
  }
  if (!search_) search_ = std::make_unique<Search>(context_, setting());
  // A search works on rasters, and has no use for the blocks that fits leave.
  context_.backend.release_spare();
  search_->begin_campaign();
  searching_ = true;
}

void Solve::record(const Dims& grid, Index steps, double misfit, const char* ending) {
  Shape lengths(context_.problem.object_shape.size(), 1);
  for (int axis = 0; axis < grid.rank; ++axis) lengths[context_.problem.axes[axis]] = grid[axis];
  attempts_.push_back(
      {method_, lengths, steps, context_.watch.elapsed() - attempt_began_, misfit, ending});
}

void Solve::end_campaign(bool cut_short) {
  searching_ = false;
  const Dims grid = search_->grid();
  if (cut_short && found_)
    return record(grid, search_->steps(), found_->evidence.misfit, "cut short");
  Finding& found = found_.emplace(search_->conclude());
  Evidence& evidence = found.evidence;
  if (!diagnosis_ && !cut_short) diagnosis_ = diagnose_pattern(context_);
  if (diagnosis_) {
    evidence.advice += diagnosis_->advice;
    evidence.hint += diagnosis_->hint;
    evidence.ruled_out = diagnosis_->rules_out_trust;
  }
  const bool explains = !cut_short && !is_trusted(evidence);
  if (explains) evidence.hint += hint_at_reference(context_);
  evidence.symmetric = explains && evidence.hint.empty() && context_.is_complex() &&
                       is_symmetric(*context_.worker, setting().pattern);
  const char* ending = evidence.starts_agree() ? "starts agree" : "starts differ";
  record(grid, search_->steps(), evidence.misfit, cut_short ? "cut short" : ending);
  polishes_ = can_be_exact() && !evidence.ruled_out;
  const Estimate& x = found.x;
  if (polishes_) {
    fitting_->policy.insist(
        {Attempt::Start::Given, {x.box.size, filled(x.box.size.rank, 0)}, x.box.origin, x});
  }
}

bool Solve::end_fit(bool cut_short) {
  Candidate candidate = fitting_->run->conclude();
  fitting_->run.reset();
  const char* fitted = candidate.match == Match::Exact ? "exact" : "at the noise";
  const char* missed = cut_short ? "cut short" : "above the noise";
  record(context_.problem.grid, progress_.iteration - attempts_first_step_, candidate.misfit(),
         candidate.fits() ? fitted : missed);
  return fitting_->assessor.add(std::move(candidate));
}

bool Solve::revise_outliers() {
  Assessor& assessor = fitting_->assessor;
  const Candidate& best = assessor.best();
  if (!best.finished) return false;
  const bool unmeasured_noise = !fitting_->noise.known() && best.match != Match::Exact;
  const bool screened = unmeasured_noise && outliers_.screen(context_);
  if (!screened && !outliers_.review(context_, best, assessor.inspection())) return false;

  Observation cleaner = outliers_.clean(context_);
  if (found_) found_->x = convert(context_, found_->x, cleaner);
  Attempt given{Attempt::Start::Given, best.attempt.region, best.estimate.box.origin};
  given.layout = best.attempt.layout;
  given.continues_direct = best.attempt.is_direct();
  // What a fit has absorbed of a whole plane stays in the directions that the new gap hides.
  const bool new_gap = context_.y.measured - cleaner.measured >= static_cast<Index>(kSmallestPlane);
  if (!screened && !(new_gap && best.dominance >= kDominant))
    given.given = convert(context_, best.estimate, cleaner);
  context_.y = std::move(cleaner);
  begin_fitting(NoiseModel(context_), given);
  return true;
}

bool Solve::has_work() {
  while (running()) {
    // A campaign is worth little until it ends, so the budget only keeps the next from beginning.
    if (searching_ ? search_->has_work() : !over_budget() && fitting_->run->has_work()) return true;
    bool leads = false;
    if (searching_) {
      end_campaign(false);
    } else {
      leads = end_fit(over_budget());
    }
    if (!context_.watch.may_go_on()) {
      if (need() != Need::Nothing) ending_ = Ending::TimeLimit;
      return false;
    }
    if (!(leads && revise_outliers())) begin_next_attempt();
  }
  if (over_budget() && need_ != Need::Nothing) ending_ = Ending::GaveUp;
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
  if (!ending_ && running()) ending_ = limit_reached();
  if (ending_) return false;
  if (!has_work()) {
    ending_ = ending_.value_or(Ending::Finished);
    return false;
  }
  const Index iteration = progress_.iteration + 1;
  progress_ = searching_ ? search_->step() : fitting_->run->step();
  progress_.iteration = iteration;
  progress_.attempt = static_cast<Index>(attempts_.size());
  fitting_->policy.count_iteration();
  history_.push_back(progress_.residual);
  return true;
}

Result Solve::finish(const Array& x) {
  if (fitting_->run) end_fit(true);
  if (searching_) end_campaign(search_->has_work());
  search_.reset();
  Assessor& assessor = fitting_->assessor;
  if (assessor.empty() && !found_) throw std::logic_error("the solve made no attempt");

  const Ending ending = ending_.value_or(Ending::Cancelled);
  std::optional<Evidence> fitted;
  if (!assessor.empty()) {
    fitted = assessor.evidence(ending);
    fitted->error = std::min(std::hypot(fitted->error, outliers_.doubt()), 1.0);
  }
  if (found_) found_->evidence.ending = ending;
  const bool fit_wins = fitted && (!found_ || assessor.best().match == Match::Exact ||
                                   judge(*fitted).status < judge(found_->evidence).status);
  Result result = fit_wins ? report(context_, assessor, std::move(*fitted), outliers_.indices(), x)
                           : report(context_, fitting_->noise, *found_, outliers_.indices(), x);
  result.attempts = std::move(attempts_);
  result.iterations = progress_.iteration;
  result.history = std::move(history_);
  return result;
}

}  // namespace fastphase
