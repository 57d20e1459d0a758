#include "solver/search/finding.hpp"

#include <numeric>

#include "solver/references/autocorrelation.hpp"

namespace fastphase {
namespace {

// Starts also agree in a support that is too small, on the most compact object that nearly fits.
// There they miss the amplitudes by more than this, beyond the noise.
constexpr double kMostAmplitudeMisfit = 0.25;
// An error in a spectrum's amplitudes comes with one as large in its phases.
constexpr double kErrorPerMisfit2 = 2;
// Two starts differ by the errors of both, of which a part is the same.
constexpr double kErrorPerSpread2 = 0.75;
// With no reference, starts can share a wrong minimum, which is off by several times the misfit
// that it leaves or that the noise could hide. A larger misfit than that is the camera's.
constexpr double kMinimumOverExcess = 5;
constexpr double kMostShared = 0.2;
// Light on unmeasured pixels is known through the support alone, to about a tenth.
constexpr double kErrorPerHidden2 = 0.01;
// Interpolation leaves ripples outside any support, with up to this share of the light.
constexpr double kMostCutOff = 0.03;
// With its tails, a reference is up to this many times as wide as y shows it.
constexpr Index kReferenceTails = 4;

double energy_of(const Draft& x) {
  return std::accumulate(x.values.begin(), x.values.end(), 0.0,
                         [](double sum, std::complex<double> z) { return sum + std::norm(z); });
}

Dims middle_of(Dims box) {
  for (int axis = 0; axis < box.rank; ++axis) box[axis] /= 2;
  return box;
}

/// The object on the caller's elements, over the whole field.
Wave in_field(const Context& context, const Pattern& pattern, const Level& level,
              const Wave& spectrum) {
  const auto projector =
      make_projector(pattern.grid, context.problem.options.threads, context.device);
  Wave x = level.moved(spectrum, {pattern.grid, *projector}, [&](int axis, Index frequency) {
    return wrap(frequency + pattern.center[axis], pattern.grid[axis]) - pattern.center[axis];
  });
  projector->to_object(x);
  return x;
}

bool lies_within(const Draft& x, const Flags& mask) {
  return mask.empty() ||
         std::equal(x.roles.begin(), x.roles.end(), mask.begin(), std::less_equal<>());
}

/// The twin and the place at which the caller's mask holds most of the light, cut to that mask.
Draft fitted_into_mask(const Context& context, const Draft& x) {
  const Problem& problem = context.problem;
  const Dims middle = middle_of(x.box);
  Estimates& estimates = context.backend.estimates();
  const Draft room{x.box, problem.mask, {problem.mask.begin(), problem.mask.end()}};
  Draft light = x;
  for (std::complex<double>& value : light.values) value = std::norm(value);
  const Alignment best = context.backend.comparison().align(
      estimates.assemble(context.y, light, middle), estimates.assemble(context.y, room, middle));
  const auto source = [&](int axis, Index i) {
    const Index at =
        wrap(i - std::lround(best.shift[axis]) + middle[axis], problem.grid[axis]) - middle[axis];
    return best.twin ? (2 * middle[axis]) - at : at;
  };
  Draft moved{x.box, remapped(x.roles, x.box, x.box, std::uint8_t{kOutside}, source),
              remapped(x.values, x.box, x.box, {}, source), x.blur};
  for (Index i = 0; i < x.box.count(); ++i) {
    moved.roles[i] &= problem.mask[i];
    moved.values[i] = moved.roles[i] == kOutside ? 0
                      : best.twin                ? std::conj(moved.values[i])
                                                 : moved.values[i];
  }
  return moved;
}

/// The object in the problem's box, and the share of its light that the box does not hold.
std::pair<Draft, double> placed(const Context& context, const Pyramid& pyramid, const Level& level,
                                const Start& best, const Wave& spectrum, const Circumstances& how) {
  const Problem& problem = context.problem;
  const Dims& field = pyramid.pattern().grid;
  const Wave x = in_field(context, pyramid.pattern(), level, spectrum);
  Flags support = regridded(best.support, level.grid, field);
  // Other elements ring beyond the outline.
  if (level.grid != field) support = widened(field, support);
  const Dims shift = how.confined ? filled(field.rank, 0) : shift_to_middle(field, support);
  const auto source = [&](int axis, Index i) {
    const Index at = i + pyramid.box_start(axis);
    return at >= 0 && at < field[axis] ? wrap(at - shift[axis], field[axis]) : kNowhere;
  };
  Draft draft{problem.box,
              remapped(support, field, problem.box, std::uint8_t{kOutside}, source),
              {},
              best.camera.blur};
  if (how.confined)
    draft.roles = problem.mask.empty() ? Flags(draft.roles.size(), kSample) : problem.mask;
  const Wave part = remapped(x, field, problem.box, {0, 0}, source);
  const double unit = std::sqrt(how.mean / context.y.mean / static_cast<double>(field.count()));
  draft.values.resize(part.size());
  for (std::size_t i = 0; i < part.size(); ++i) {
    if (draft.roles[i] != kOutside) draft.values[i] = {unit * part[i].re, unit * part[i].im};
  }
  if (how.confined) return {std::move(draft), 0};
  if (!lies_within(draft, problem.mask)) draft = fitted_into_mask(context, draft);
  double whole = 0;
  for (std::size_t i = 0; i < x.size(); ++i) whole += support[i] != 0 ? abs2(x[i]) : 0;
  const double cut_off = std::fmax(1 - (energy_of(draft) / (unit * unit * whole)), 0);
  return {std::move(draft), cut_off};
}

// A sample that fills its box leaves no empty lag, and what is lost of it then looks like unrest.
bool is_only_reference(const Context& context, const Estimate& x) {
  const std::optional<Dims> extent = reference_extent(context);
  if (!extent) return false;
  Index room = 1;
  for (int axis = 0; axis < extent->rank; ++axis) room *= kReferenceTails * ((*extent)[axis] + 1);
  return x.free_elements <= room;
}

}  // namespace

Finding finding_of(const Context& context, const Pyramid& pyramid, const Level& level,
                   const Start& best, const Consensus& consensus, const Circumstances& how) {
  auto [draft, cut_off] = placed(context, pyramid, level, best, consensus.spectrum, how);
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

  const auto outside = static_cast<double>(std::count(best.support.begin(), best.support.end(), 0));
  const double each = std::fmin(best.noise, level.noise / static_cast<double>(best.support.size()));
  const double of_noise = each * outside;
  const double excess = std::max(best.mismatch.amplitudes - of_noise, 0.0);
  const double energy = consensus.sample_energy;
  Evidence& evidence = found.evidence;
  evidence.noisy = evidence.needs_witness = evidence.searched = true;
  evidence.noise_known = how.finished;
  evidence.misfit = how.finished ? std::sqrt(best.mismatch.amplitudes / of_noise) : std::nan("");
  evidence.gaps = context.has_gaps();
  evidence.too_few_pixels = static_cast<double>(context.y.measured) < context.unknowns(found.x);
  evidence.spread = consensus.spread;
  evidence.lost_a_part = best.lost_a_part ||
                         (how.finished && excess > of_noise && is_only_reference(context, found.x));
  evidence.model_error = how.finished && !evidence.lost_a_part &&
                         excess <= kMostAmplitudeMisfit * kMostAmplitudeMisfit * energy;
  if (cut_off > kMostCutOff && evidence.starts_agree()) {
    evidence.advice = "The object that y shows does not fit the support; enlarge it. ";
  }
  const double absorbed = 2 * each * consensus.sample_elements;
  evidence.noise_error = std::sqrt(kErrorPerMisfit2 * absorbed / energy);
  if (!evidence.model_error || !evidence.spread) return found;
  const double shared =
      how.beside_reference
          ? 0
          : std::min(kMinimumOverExcess * std::sqrt((excess + absorbed) / energy), kMostShared);
  evidence.error = std::fmin(
      std::sqrt((kErrorPerSpread2 * std::pow(*evidence.spread, 2)) +
                (kErrorPerMisfit2 * (excess + absorbed) / energy) + (shared * shared) + cut_off +
                (kErrorPerHidden2 * std::min(best.mismatch.hidden / energy, 1.0))),
      1);
  evidence.can_shift = context.problem.support_given && !how.confined;
  return found;
}

}  // namespace fastphase
