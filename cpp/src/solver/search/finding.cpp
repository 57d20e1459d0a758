#include "solver/search/finding.hpp"

#include "rasters/statistics.hpp"
#include "solver/references/autocorrelation.hpp"
#include "solver/verdict/inspection.hpp"

namespace fastphase {
namespace {

// Starts also agree in a support that is too small, on the most compact object that nearly fits.
// There they miss the amplitudes by more than this, beyond the noise.
constexpr double kMostAmplitudeMisfit = 0.25;
// An error in a spectrum's amplitudes comes with one as large in its phases.
constexpr double kErrorPerMisfit2 = 2;
// Two starts differ by the errors of both, of which a part is the same.
constexpr double kErrorPerSpread2 = 0.75;
// Unless a reference dominates, starts can share a wrong minimum, which is off by several times the
// misfit that the noise could hide or, with no reference at all, that it leaves. A larger misfit
// than that is the camera's.
constexpr double kMinimumOverExcess = 5;
constexpr double kMostShared = 0.2;
// Light on unmeasured pixels is known through the support alone, to about a tenth.
constexpr double kErrorPerHidden2 = 0.01;
// Interpolation leaves ripples outside any support, with up to this share of the sample's light.
constexpr double kMostCutOff = 0.03;
// With its tails, a reference is up to this many times as wide as y shows it.
constexpr Index kReferenceTails = 4;

// An element is a point if it holds this share of the energy, and is this many times the level.
constexpr double kLeastPointShare = 0.1;
constexpr double kPointOverLevel = 3;

/// The object on the caller's elements, over the whole field.
Wave in_field(Worker& worker, const Pattern& pattern, const Level& level, const Wave& spectrum) {
  const auto alias = [&](int axis, Index frequency) {
    return wrap(frequency + pattern.center[axis], pattern.grid()[axis]) - pattern.center[axis];
  };
  return to_object(worker, level.moved(worker, spectrum, SpectrumOrder(pattern.grid()), alias));
}

Draft draft_of(Worker& worker, const Wave& x, const Set& support, double unit) {
  Draft draft{x.shape, fetched(worker, support), {}};
  draft.values.reserve(draft.roles.size());
  for (const Complex<float> value : fetched(worker, kept_within(worker, x, support)))
    draft.values.emplace_back(unit * value.re, unit * value.im);
  return draft;
}

/// Moves x and its support to the twin and the place at which the caller's mask holds most of the
/// light, and cuts the support to that mask.
void fit_into_mask(const Context& context, const Set& mask, Wave& x, Set& support) {
  const Problem& problem = context.problem;
  Worker& worker = *context.worker;
  const auto spectrum = [&](const Wave& values) {
    return to_spectrum(worker, wave_of(worker, amplitudes_of(worker, values)), problem.grid);
  };
  const auto one = [](int /*axis*/, Index /*i*/) { return Complex<float>{1, 0}; };
  const AxisTables<Complex<float>> ones = tabulate(x.shape, one);
  const Alignment best =
      alignment_of(worker, spectrum(kept_within(worker, x, support)),
                   spectrum(kept_within(worker, modulated(worker, {}, ones), mask)),
                   SpectrumOrder(problem.grid));
  const auto source = [&](int axis, Index i) {
    return wrap((best.twin ? -1 : 1) * (i - std::lround(best.shift[axis])), problem.grid[axis]);
  };
  x = modulated(worker, remapped(worker, x, x.shape, source), ones, best.twin);
  support = bounded(worker, remapped(worker, support, x.shape, source), mask, {});
}

/// The object in the problem's box, and the energy that the box does not hold.
std::pair<Draft, double> placed(const Context& context, const Pyramid& pyramid, const Level& level,
                                const Start& best, const Wave& spectrum, const Circumstances& how) {
  const Problem& problem = context.problem;
  Worker& worker = *context.worker;
  const Dims& field = pyramid.pattern().grid();
  const Wave whole = in_field(worker, pyramid.pattern(), level, spectrum);
  // Other elements ring beyond the outline.
  const Set outline =
      widened(worker, regridded(worker, best.support, field), level.grid != field ? 1 : 0);
  Dims first = pyramid.box_start(problem.box);
  if (!how.confined) {
    first = best_place(worker, kept_within(worker, whole, outline), problem.box,
                       first - shift_to_middle(worker, outline), middle_of(field));
  }
  // A box that is longer than the field has room to spare on both sides.
  const auto source = [&](int axis, Index i) {
    const Index spare = std::max(problem.box[axis] - field[axis], Index{0}) / 2;
    return i >= spare && i < spare + field[axis] ? wrap(first[axis] + i, field[axis]) : kNowhere;
  };
  const Set mask =
      uploaded(worker, problem.box,
               problem.mask.empty() ? Flags(problem.box.count(), kSample) : problem.mask);
  Wave x = remapped(worker, whole, problem.box, source);
  Set support = how.confined ? mask : remapped(worker, outline, problem.box, source);
  if (count_of(worker, bounded(worker, support, mask, {})) < count_of(worker, support))
    fit_into_mask(context, mask, x, support);
  const double lost = energy_of(worker, whole, outline) - energy_of(worker, x, support);
  Draft draft = draft_of(worker, x, support,
                         std::sqrt(how.mean / context.y.mean / static_cast<double>(field.count())));
  draft.blur = best.camera.blur;
  return {std::move(draft), how.confined ? 0 : std::fmax(lost, 0)};
}

// A sample that fills its box leaves no empty lag, and what is lost of it then looks like unrest.
bool is_only_reference(const Context& context, const Estimate& x) {
  const std::optional<Dims> extent = reference_extent(context);
  if (!extent) return false;
  Index room = 1;
  for (int axis = 0; axis < extent->rank; ++axis) room *= kReferenceTails * ((*extent)[axis] + 1);
  return x.free_elements <= room;
}

// A flat light that adds to y is also the far field of a point in the middle of the object.
bool has_central_point(Worker& worker, const Start& best) {
  const auto [height, place] = largest(worker, amplitudes_of(worker, best.field));
  const Dims& box = best.field.shape;
  const auto overlap = static_cast<double>(overlap_of({box, box.unflatten(place)}).size.count());
  return overlap > kMostlyOverlap * static_cast<double>(box.count()) &&
         height > kPointOverLevel * best.level &&
         height * height > kLeastPointShare * energy_of(worker, best.field);
}

}  // namespace

Finding finding_of(const Context& context, const Pyramid& pyramid, const Level& level,
                   const Start& best, const Consensus& consensus, const Circumstances& how) {
  auto [draft, lost] = placed(context, pyramid, level, best, consensus.spectrum, how);
  const auto brightest =
      std::max_element(draft.values.begin(), draft.values.end(),
                       [](auto a, auto b) { return std::norm(a) < std::norm(b); });
  const Dims anchor = draft.box.unflatten(brightest - draft.values.begin());
  draft.roles[brightest - draft.values.begin()] = kSample;
  Estimates& estimates = context.backend.estimates();
  Finding found{estimates.anchored(estimates.assemble(context.y, draft, anchor), anchor),
                {},
                consensus.transfer};
  found.x.background = best.camera.background * how.mean / context.y.mean;

  const auto elements = static_cast<double>(level.grid.count());
  const double each = std::fmin(best.leftovers.noise, level.noise / elements);
  const double of_noise = each * (elements - best.area);
  const double excess = std::max(best.mismatch.amplitudes - of_noise, 0.0);
  const double energy = consensus.sample_energy;
  const double cut_off = lost / energy;
  Evidence& evidence = found.evidence;
  evidence.noisy = evidence.needs_witness = evidence.searched = true;
  evidence.noise_known = how.finished;
  evidence.misfit = how.finished ? std::sqrt(best.mismatch.amplitudes / of_noise) : std::nan("");
  evidence.gaps = context.has_gaps();
  evidence.too_few_pixels = static_cast<double>(context.y.measured) < context.unknowns(found.x);
  evidence.spread = consensus.spread;
  evidence.mostly_overlap =
      evidence.misfit > kClearlyAboveNoise && has_central_point(*context.worker, best);
  evidence.lost_a_part = best.leftovers.lost_a_part ||
                         (how.finished && excess > of_noise && is_only_reference(context, found.x));
  evidence.model_error = how.finished && !evidence.lost_a_part &&
                         excess <= kMostAmplitudeMisfit * kMostAmplitudeMisfit * energy;
  if (cut_off > kMostCutOff && evidence.starts_agree()) {
    evidence.advice = "The object that y shows does not fit the support; enlarge it. ";
  }
  const double absorbed = 2 * each * consensus.sample_elements;
  evidence.noise_error = std::sqrt(kErrorPerMisfit2 * absorbed / energy);
  if (!evidence.model_error || !evidence.spread) return found;
  const double beside = energy_of(*context.worker, best.field) - energy;
  const bool vouched = how.beside_reference && beside > kDominant * kDominant * energy;
  const double room = (how.beside_reference ? 0 : excess) + (vouched ? 0 : absorbed);
  const double shared = std::min(kMinimumOverExcess * std::sqrt(room / energy), kMostShared);
  evidence.error = std::fmin(
      std::sqrt((kErrorPerSpread2 * std::pow(*evidence.spread, 2)) +
                (kErrorPerMisfit2 * (excess + absorbed) / energy) + (shared * shared) + cut_off +
                (kErrorPerHidden2 * std::min(best.mismatch.hidden / energy, 1.0))),
      1);
  evidence.can_shift = context.problem.support_given && !how.confined;
  return found;
}

}  // namespace fastphase
