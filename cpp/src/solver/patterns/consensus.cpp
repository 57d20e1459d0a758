#include "solver/patterns/consensus.hpp"

#include <numeric>

#include "solver/verdict/diagnosis.hpp"

namespace fastphase {
namespace {

// An error in a spectrum's amplitudes comes with one as large in its phases.
constexpr double kErrorPerMisfit2 = 2;
// What y does not measure is fixed by the support alone, and all starts lean the same way there:
// by about this many times the misfit, for each part of the light that is hidden to one seen.
constexpr double kErrorPerHidden = 1;
// Interpolation leaves ripples outside any support, with up to this share of the light.
constexpr double kMostCutOff = 0.03;
// A part of the object is lost if the lags beyond this many times the extent that was found hold
// this many times their noise; measured patterns that were solved leave about 3.5 times. They must
// also hold more of y than the ripples of an object that lies between elements.
constexpr double kNearLags = 1.5;
constexpr double kLostOverNoise = 30;
constexpr double kLeastLostShare = 1e-5;
// A gap spreads the misfit of the near lags, so there the far ones must hold this share of it.
constexpr double kLostShareOfMisfit = 0.5;

double energy_of(const Draft& x) {
  return std::accumulate(x.values.begin(), x.values.end(), 0.0,
                         [](double sum, std::complex<double> z) { return sum + std::norm(z); });
}

/// The first and the last index of the support along each axis.
std::pair<Dims, Dims> bounds_of(const Draft& x) {
  Dims first = x.box;
  Dims last = filled(x.box.rank, 0);
  for (Index i = 0; i < x.box.count(); ++i) {
    if (x.roles[i] == kOutside) continue;
    const Dims at = x.box.unflatten(i);
    for (int axis = 0; axis < at.rank; ++axis) {
      first[axis] = std::min(first[axis], at[axis]);
      last[axis] = std::max(last[axis], at[axis]);
    }
  }
  return {first, last};
}

/// With the middle of its support, not of its light, in the middle of the box.
void center_support(Draft& x) {
  for (Index i = 0; i < x.box.count(); ++i) {
    if (x.roles[i] == kOutside) x.values[i] = 0;
  }
  const auto [first, last] = bounds_of(x);
  const Dims shift = middle_of(x.box) - middle_of(first + last + filled(first.rank, 1));
  const Index steps = wrap(-x.box.flatten(shift), x.box.count());
  std::rotate(x.values.begin(), x.values.begin() + steps, x.values.end());
  std::rotate(x.roles.begin(), x.roles.begin() + steps, x.roles.end());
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

  Draft moved{x.box, Flags(x.roles.size()), {}, x.blur};
  moved.values.resize(x.values.size());
  for (Index i = 0; i < x.box.count(); ++i) {
    if (x.roles[i] == kOutside) continue;
    Dims at = best.twin ? middle + middle - x.box.unflatten(i) : x.box.unflatten(i);
    for (int axis = 0; axis < at.rank; ++axis) {
      at[axis] = wrap(at[axis] + std::lround(best.shift[axis]), problem.grid[axis]);
    }
    if (!problem.allows(at)) continue;
    moved.roles[x.box.flatten(at)] = kSample;
    moved.values[x.box.flatten(at)] = best.twin ? std::conj(x.values[i]) : x.values[i];
  }
  return moved;
}

Estimate anchored_at_brightest(const Context& context, const Draft& draft) {
  Estimates& estimates = context.backend.estimates();
  const Estimate x = estimates.assemble(context.y, draft, middle_of(draft.box));
  return estimates.anchored(x, estimates.brightest(x));
}

/// Shrinkwrap drops what is faint, and beside a bright reference that is the sample itself.
bool has_lost_a_part(const Context& context, const NoiseModel& noise, const Draft& draft,
                     const Surveyed& found) {
  const auto [first, last] = bounds_of(draft);
  Dims near = context.problem.box;
  for (int axis = 0; axis < near.rank; ++axis) {
    const auto extent = static_cast<double>(std::max(last[axis] - first[axis] + 1, Index{1}));
    near[axis] = std::min(near[axis], static_cast<Index>(std::ceil(kNearLags * extent)));
  }
  if (near == context.problem.box || !noise.known()) return false;
  NoiseProbe& probe = context.backend.noise_probe();
  const double beyond =
      found.fit.misfit -
      probe.misfit_within_reach(context.y, probe.residual(context.y, found.x), near, {});
  const double least =
      std::max(kLostOverNoise * noise.scale(), kLeastLostShare * context.y.mean_square);
  return beyond > least * static_cast<double>(context.y.measured) &&
         (!context.has_gaps() || beyond > kLostShareOfMisfit * found.fit.misfit);
}

}  // namespace

Surveyed settle(const Context& context, const NoiseModel& noise, Consensus consensus) {
  const Problem& problem = context.problem;
  const Sampling camera{problem.grid, problem.binning};
  const Start& mean = consensus.mean;
  center_support(consensus.mean.x);
  double energy = energy_of(mean.x) / context.y.mean;
  for (int axis = 0; axis < problem.grid.rank; ++axis) {
    energy *= consensus.sampling.span(axis) / camera.span(axis);
  }
  Draft draft = resampled(mean.x, consensus.sampling, camera, problem.box);
  for (std::complex<double>& value : draft.values) value /= std::sqrt(context.y.mean);
  if (!lies_within(draft, problem.mask)) draft = fitted_into_mask(context, draft);
  const double cut_off = std::fmax(1 - (energy_of(draft) / energy), 0);

  Surveyed found{anchored_at_brightest(context, draft), {}, {}, std::move(consensus.transfer)};
  found.x.background = mean.background / context.y.mean;
  found.fit = context.backend.model().evaluate(context.y, found.x, noise.loss(), true);
  // The mean of several starts is dimmer in its faint fringes than any of them, so the background
  // that suits it best is too high.
  found.fit.background = std::min(found.fit.background, found.x.background);
  found.x.background = found.fit.background;
  found.x.blur = found.fit.blur;

  Evidence& evidence = found.evidence;
  evidence.noisy = evidence.needs_witness = true;
  evidence.noise_known = noise.known() && noise.noisy();
  evidence.residual = relative_residual(found.fit, context.y);
  evidence.misfit =
      evidence.noise_known
          ? std::sqrt(found.fit.weighted_misfit / noise.noise_misfit(context.unknowns(found.x)))
          : std::nan("");
  evidence.gaps = context.has_gaps();
  evidence.surveyed = true;
  evidence.too_few_pixels = static_cast<double>(context.y.measured) < context.unknowns(found.x);
  evidence.model_error = mean.misfit <= kMostAmplitudeMisfit && consensus.strain <= kMostStrain;
  if (consensus.starts > 1) evidence.spread = std::sqrt(2 * std::max(1 - consensus.agreement, 0.0));
  const Diagnosis diagnosis = diagnose_pattern(context);
  evidence.advice = diagnosis.advice;
  evidence.hint = diagnosis.hint;
  evidence.ruled_out = diagnosis.rules_out_trust;
  found.lost_a_part = evidence.model_error && has_lost_a_part(context, noise, draft, found);
  if (found.lost_a_part) {
    evidence.model_error = false;
    evidence.hint += hint_at_reference(context) +
                     "y shows a faint part beyond the object that was found; give a support that "
                     "outlines both. ";
  }
  if (cut_off > kMostCutOff) {
    evidence.advice += "The object that y shows does not fit the support; enlarge it. ";
  }
  if (!evidence.model_error || evidence.ruled_out || !evidence.starts_agree()) return found;

  const double hidden = kErrorPerHidden * mean.hidden / (1 - mean.hidden);
  const double misfit2 = (kErrorPerMisfit2 + hidden) * mean.misfit * mean.misfit;
  evidence.error = std::fmin(
      std::sqrt(std::pow(evidence.spread.value_or(1), 2) + misfit2 + consensus.unseen + cut_off),
      1);
  evidence.can_shift = problem.support_given;
  return found;
}

}  // namespace fastphase
