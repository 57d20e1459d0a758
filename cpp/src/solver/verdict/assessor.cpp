#include "solver/verdict/assessor.hpp"

#include "solver/verdict/error_estimate.hpp"
#include "solver/verdict/inspection.hpp"

namespace fastphase {
namespace {

// Enough for the witnesses, and small beside the workspace.
constexpr std::size_t kMostKept = 6;
// A later candidate takes the lead only with a cost this much lower, which chance does not give.
constexpr double kClearlyBetter = 0.98;
// Where the noise is read off the residual, a fit this much worse must not pass as a noisier one.
constexpr double kWorseFit = 2;

// Starts this near to each other, relative to the rest, need no further one.
constexpr double kCloseSpread = 0.15;
// Starts this near are all beside the answer, and it is worth going on until one reaches it.
constexpr double kPromisingSpread = 0.5;
// A misfit is the model's only if it leaves less than this share of the signal, or the next if a
// reference dominates and y shows the cause. Clean data has no noise to hide a local minimum in, so
// there it must be small, and have a cause.
constexpr double kMostUnexplained = 0.17;
constexpr double kMostWithCause = 0.3;
constexpr double kMostCleanError = 0.1;
// The weak directions are worth more work if they could change the picture by this much.
constexpr double kWorthwhileDoubt = 0.15;
// Where the rest outshines the reference, a wrong minimum is off by several times the misfit that
// it leaves, so the reference vouches only for a fit that leaves little, in little noise.
constexpr double kMinimumOverMisfit = 5;
// A large frame's misfit is known so closely that it has little room to hide one. This is the
// margin.
constexpr double kHiddenOverRoom = 3;
constexpr double kMostOutshoneError = 0.15;

}  // namespace

double Assessor::score(Entry& entry) {
  if (!entry.score) {
    const double cost = context_->backend.model()
                            .evaluate(context_->y, entry.candidate.estimate, noise_.loss(), true)
                            .cost;
    entry.score = std::isnan(cost) ? std::numeric_limits<double>::infinity() : cost;
  }
  return *entry.score;
}

bool Assessor::is_better(Entry& challenger, Entry& holder) {
  if (challenger.candidate.fits() != holder.candidate.fits()) return challenger.candidate.fits();
  return score(challenger) < kClearlyBetter * score(holder);
}

bool Assessor::add(Candidate candidate) {
  if (!empty() && !noise_.known() && candidate.fit().misfit > kWorseFit * best().fit().misfit) {
    candidate.match = Match::Poor;
  }
  if (empty() || !candidate.attempt.is_direct() || candidate.attempt.approach.steps > 0) ++starts_;
  Entry entry{std::move(candidate), std::nullopt, std::nullopt};
  const auto place = std::find_if(ranked_.begin(), ranked_.end(),
                                  [&](Entry& holder) { return is_better(entry, holder); });
  const bool leads = place == ranked_.begin();
  ranked_.insert(place, std::move(entry));
  if (ranked_.size() > (best().goal.noisy() ? kMostKept : 1)) ranked_.pop_back();
  if (!leads) return false;
  for (Entry& other : ranked_) other.distance.reset();
  inspection_.reset();
  diagnosis_.reset();
  return true;
}

const Inspection& Assessor::inspection() {
  if (!inspection_)
    inspection_ = best().match == Match::Exact ? Inspection{} : inspect(*context_, best());
  return *inspection_;
}

const Diagnosis& Assessor::diagnosis() {
  if (!diagnosis_) diagnosis_ = diagnose(*context_, *finder_, best(), inspection());
  return *diagnosis_;
}

// One witness that fits to the noise is enough, and every other that does must agree too. Poorer
// fits may share a wrong minimum more easily, so it takes two of them.
std::optional<double> Assessor::spread() {
  std::optional<double> farthest;
  int weight = 0;
  // Direct starts all come from the same spot, and count as one.
  bool has_direct = best().attempt.is_direct();
  for (auto other = ranked_.begin() + 1; other != ranked_.end(); ++other) {
    const Candidate& witness = other->candidate;
    if (weight >= 2 && !witness.fits()) break;
    if (witness.attempt.is_direct() && std::exchange(has_direct, true)) continue;
    if (!other->distance) {
      const double apart2 = distance2(*context_, best().estimate, witness.estimate);
      other->distance =
          std::sqrt(2 * apart2 / (best().fit().rest_energy + witness.fit().rest_energy));
    }
    farthest = std::max(farthest.value_or(0), *other->distance);
    weight += witness.fits() || best().fits() || context_->options.starts == 2 ? 2 : 1;
  }
  return weight >= 2 ? farthest : std::nullopt;
}

Transfer Assessor::transfer() const {
  for (const Entry& entry : ranked_) {
    if (entry.distance) return transfer_of(*context_, best().estimate, entry.candidate.estimate);
  }
  return {};
}

double Assessor::bright_doubt() {
  const Candidate& fit = best();
  if (fit.match == Match::Exact || !is_outshone(*context_, fit)) return 0;
  // A few bright pixels that do not fit are lost in the misfit of the whole frame.
  if (fit.fits() && !fit.noise.independent()) return kMinimumOverMisfit * noise_error(fit);
  if (!fit.fits() || !has_heavy_tail(*context_, inspection())) {
    return kMinimumOverMisfit * unexplained(*context_, fit);
  }
  const double room = std::max(fit.excess, 1.0) * fit.noise.chance_factor() - 1;
  return kMinimumOverMisfit * noise_error(fit) * std::min(kHiddenOverRoom * std::sqrt(room), 1.0);
}

bool Assessor::has_dominant_reference() {
  const Candidate& fit = best();
  if (!(fit.dominance >= kDominant)) return false;
  // A bright patch that the fit itself has made can trade its phase against the sample's.
  if (fit.has_own_patch()) return false;
  return !is_outshone(*context_, fit) ||
         std::hypot(noise_error(fit), bright_doubt()) < kMostOutshoneError;
}

bool Assessor::too_few_pixels() const {
  // A real object's y is symmetric, so half of its pixels are repeats.
  const double repeats = context_->is_complex() ? 1 : 2;
  return static_cast<double>(context_->y.measured) <
         repeats * (context_->unknowns(best().estimate) - 1);
}

bool Assessor::lacks_callers_starts() const {
  return starts_ < context_->options.starts.value_or(0);
}

bool Assessor::misfit_may_be_models() {
  const Candidate& fit = best();
  if (!fit.finished || fit.noise.stated() || !fit.noise.known()) return false;
  const double left = unexplained(*context_, fit);
  if (fit.goal.noisy() && left <= kMostUnexplained) return true;
  if (!has_dominant_reference() || !diagnosis().explains_misfit) return false;
  if (fit.goal.noisy()) return left <= kMostWithCause;
  return std::hypot(std::max(left, bright_doubt()), diagnosis().error,
                    overlap_doubt(*context_, fit)) <= kMostCleanError;
}

Need Assessor::need() {
  if (empty()) return Need::Anything;
  const Candidate& fit = best();
  if (fit.match == Match::Exact || too_few_pixels()) return Need::Nothing;
  if (has_dominant_reference()) {
    const Need more = fit.estimate.wide_reference ? Need::Witness : Need::RandomRest;
    if (fit.fits()) return lacks_callers_starts() ? more : Need::Nothing;
    if (diagnosis().explains_misfit) return Need::Rivals;
    const bool settled = misfit_may_be_models() && bright_doubt() == 0 &&
                         overlap_doubt(*context_, fit) < kWorthwhileDoubt;
    return settled ? Need::Rivals : Need::Anything;
  }
  if (fit.dominance >= kDominant && diagnosis().support_too_small) return Need::Rivals;
  if (!fit.goal.noisy()) return Need::Anything;
  if (context_->options.starts && !lacks_callers_starts()) return Need::Nothing;

  // Starts can share a wrong minimum, and true counts that nothing distorts can be fitted.
  const double apart = spread().value_or(std::numeric_limits<double>::infinity());
  if (!fit.fits() && fit.noise.counts_photons() && diagnosis().advice.empty())
    return apart <= kPromisingSpread ? Need::Witness : Need::Anything;
  const bool two_fit = ranked_.size() > 1 && ranked_[1].candidate.fits() && std::isfinite(apart);
  // More starts cannot reconcile two that fit and differ.
  if (!lacks_callers_starts() && (apart <= kCloseSpread || two_fit)) return Need::Nothing;
  return fit.fits() ? Need::Witness : Need::Anything;
}

bool Assessor::is_mostly_noise() const {
  return !empty() && best().goal.noisy() && noise_error(best()) > kLargestWitnessedError;
}

Evidence Assessor::evidence(Ending ending) {
  const Candidate& fit = best();
  const double unknowns = context_->unknowns(fit.estimate);
  const auto weak = static_cast<double>(fit.standing.weakness.directions);
  Evidence evidence;
  evidence.ending = ending;
  evidence.tolerance = context_->options.tolerance.value_or(0);
  evidence.noisy = fit.goal.noisy();
  evidence.noise_known = fit.noise.known();
  evidence.residual = relative_residual(fit.fit(), context_->y);
  evidence.misfit = fit.misfit();
  evidence.better_than_noise = evidence.noisy && fit.excess < fit.noise.least_excess();
  evidence.structured = fit.match == Match::Structured;
  evidence.dominance = fit.dominance;
  evidence.weak_directions = weak > 0;
  evidence.mostly_overlap = weak > kMostlyOverlap * unknowns;
  evidence.gaps = context_->has_gaps();
  evidence.one_dimensional = extended_axes(fit.estimate.box.size) == 1;
  evidence.too_few_pixels = too_few_pixels();
  evidence.needs_witness = evidence.noisy && !has_dominant_reference();
  if (evidence.needs_witness || (evidence.noisy && context_->options.starts)) {
    evidence.spread = spread();
  }
  evidence.advice = diagnosis().advice;
  evidence.hint = diagnosis().hint;
  evidence.ruled_out = diagnosis().rules_out_trust;
  evidence.fits = fit.fits();
  if (evidence.noisy) evidence.noise_error = noise_error(fit);
  evidence.model_error =
      !fit.fits() && misfit_may_be_models() && (!evidence.needs_witness || evidence.starts_agree());
  if (evidence.ruled_out || !(evidence.fits || evidence.model_error)) return evidence;

  // With a dominant reference, a start that fits worse is no evidence against the best.
  const bool rivals = evidence.needs_witness || (ranked_.size() > 1 && ranked_[1].candidate.fits());
  // Starts that agree may still share a wrong minimum.
  const double elsewhere = std::max(
      rivals ? evidence.spread.value_or(0) : 0,
      evidence.needs_witness ? kMinimumOverMisfit * unexplained(*context_, fit) : bright_doubt());
  evidence.error =
      std::min(std::hypot(estimate_error(*context_, fit), diagnosis().error, elsewhere), 1.0);
  evidence.can_shift = can_shift(*context_, fit, evidence.error);
  return evidence;
}

}  // namespace fastphase
