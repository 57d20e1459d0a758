#include "rasters/outline.hpp"

#include <cmath>
#include <tuple>

#include "rasters/statistics.hpp"
#include "rasters/worker.hpp"

namespace fastphase {
namespace {

constexpr double kLevelQuantile = 0.75;
// A small part has this many times the amplitude of the unrest, and this share of the level.
constexpr float kClearOfUnrest = 4;
constexpr float kFaintestPart = 0.15F;
constexpr double kPartWidth = 0.7;
constexpr double kFirstWidth = 1.5;
constexpr float kAboveEmptyLags = 3;

// A part is lost if it holds this share of the mismatch, and covers this many times the support.
// A few faint holes that are missed leave less: two copies of the object for each.
constexpr double kLostShare = 0.5;
constexpr double kLostArea = 8;
// So many rings about the support hold what the model leaves out of the camera.
constexpr int kNear = 3;
// A stray part's peak is this many times what all but a fiftieth of the leftovers stay under, and
// it extends to this share of its peak.
constexpr float kStrayOverUsual = 10;
constexpr float kStrayShare = 0.4F;
constexpr float kEmptyRim = 0.04F;
// Noise reaches this in one element of 3,000.
constexpr double kMissedOverUnrest = 8;

// Elements with this many times the level are a reference. If less than this share of the support
// lies beyond their rim, they are the sample's own core. A volume has so few elements across that
// its rim is one wide.
constexpr float kReferenceOverLevel = 3;
constexpr double kLeastSample = 0.3;
constexpr int kReferenceRim = 3;

/// The share of the field that no support exceeds, since a larger leaves too few equations.
double largest_support(const Dims& grid) { return std::ldexp(1.2, -grid.rank); }

Set at_least(Worker& worker, const Picture& picture, float bar) {
  const auto in = view(picture);
  return worker.made<std::uint8_t>(picture.shape,
                                   [=] FP_KERNEL(Index i) { return flag(in[i] >= bar); });
}

Set difference(Worker& worker, const Set& set, const Set& other) {
  const auto in = view(set);
  const auto out = view(other);
  return worker.made<std::uint8_t>(set.shape,
                                   [=] FP_KERNEL(Index i) { return flag(in[i] > out[i]); });
}

Picture energies_outside(Worker& worker, const Wave& wave, const Set& set) {
  const auto in = view(wave);
  const auto inside = view(set);
  return worker.made<float>(set.shape, [=] FP_KERNEL(Index i) {
    return (1 - static_cast<float>(inside[i])) * abs2(in[i]);
  });
}

/// The energy of noise in the elements of a set, if one is given. A constraint sets many to zero,
/// and those say nothing of it.
double usual_energy(Worker& worker, const Picture& energies, const Set& within) {
  const auto in = view(energies);
  const auto flags = view(within);
  const bool all = within.empty();
  return worker.quantile(energies.count(), 0.5, [=] FP_KERNEL(Index i) {
    return in[i] > 0 && (all || flags[i] != 0) ? in[i] : kNoValue;
  }) / std::log(2.0);
}

}  // namespace

float level_of(Worker& worker, const Wave& object, const Set& support) {
  return quantile(worker, blurred(worker, amplitudes_of(worker, object), 1), kLevelQuantile,
                  support);
}

Outline shrinkwrap(Worker& worker, const Wave& projected, const Set& support, double width,
                   double share, bool keeps_small_parts) {
  const Picture soft = blurred(worker, amplitudes_of(worker, projected), width);
  const float level = quantile(worker, soft, kLevelQuantile, support);
  const float bar = std::max(static_cast<float>(share) * level,
                             quantile(worker, soft, 1 - largest_support(soft.shape)));
  const Set bright = at_least(worker, soft, bar);
  if (!keeps_small_parts) return {bright, level};

  const Picture energies = worker.blank<float>(soft.shape);
  const auto in = view(projected);
  const auto inside = view(support);
  const auto out = view(energies);
  const auto [unrest, outside] = worker.device.sum<2>(soft.count(), [=] FP_KERNEL(Index i) {
    const float beyond = 1 - static_cast<float>(inside[i]);
    out[i] = abs2(in[i]);
    return Terms<float, 2>{beyond * abs2(in[i]), beyond};
  });
  const float part =
      std::max(static_cast<float>(kClearOfUnrest * std::sqrt(unrest / std::max(outside, 1.0))),
               kFaintestPart * level);
  const Set parts = at_least(worker, blurred(worker, energies, kPartWidth), part * part);
  return {bounded(worker, bright, {}, parts), level};
}

Set first_outline(Worker& worker, const Wave& lags) {
  const Picture soft = blurred(
      worker, rolled(worker, amplitudes_of(worker, lags), middle_of(lags.shape)), kFirstWidth);
  const float clear =
      std::min(kAboveEmptyLags * quantile(worker, soft, 0.5), 0.5F * largest(worker, soft).value);
  return at_least(worker, soft,
                  std::max(clear, quantile(worker, soft, 1 - largest_support(soft.shape))));
}

Wave random_object(Worker& worker, const Set& support, float height, float flat,
                   std::uint64_t seed) {
  Wave object = worker.blank<Complex<float>>(support.shape);
  const auto inside = view(support);
  const auto out = view(object);
  worker.device.for_each_scalar(support.count(), 4, [=] FP_KERNEL(Index i) {
    out[i] = {0, 0};
    if (inside[i] == 0) return;
    const auto turn = math::phasor(static_cast<float>(2 * math::kPi * math::uniform(seed, i)));
    out[i] = (height * turn) + Complex<float>{flat, 0};
  });
  return object;
}

Wave lit_middles(Worker& worker, const Set& set) {
  const auto flags = view(set);
  const Picture soft = blurred(
      worker, worker.made<float>(set.shape, [=] FP_KERNEL(Index i) { return flags[i]; }), 1);
  const auto in = view(soft);
  const Picture lit = worker.made<float>(set.shape, [=] FP_KERNEL(Index i) {
    const float cube = in[i] * in[i] * in[i];
    return cube * cube;
  });
  const double energy = tally(worker, lit).squares;
  return scaled(worker, wave_of(worker, lit),
                {static_cast<float>(energy > 0 ? 1 / std::sqrt(energy) : 0), 0});
}

Dims shift_to_middle(Worker& worker, const Set& set) {
  Dims shift = set.shape;
  for (int axis = 0; axis < shift.rank; ++axis) {
    const Index length = set.shape[axis];
    const std::vector<std::uint8_t> used = used_planes(worker, set, axis);
    // The widest gap goes to the ends.
    Index gap = 0;
    Index widest = 0;
    Index end = 0;
    for (Index i = 0; i < 2 * length; ++i) {
      gap = used[i % length] != 0 ? 0 : gap + 1;
      if (gap > widest) std::tie(widest, end) = std::pair(gap, i + 1);
    }
    const Index middle = end + ((length - widest) / 2);
    shift[axis] =
        widest == 0 ? 0 : wrap((length / 2) - middle + (length / 2), length) - (length / 2);
  }
  return shift;
}

Dims best_place(Worker& worker, const Wave& object, const Dims& box, Dims first,
                const Dims& reach) {
  // The sums differ by their rounding.
  constexpr double kAsMuch = 1 - 1e-12;
  const Picture amplitudes = amplitudes_of(worker, object);
  for (int axis = 0; axis < box.rank; ++axis) {
    if (box[axis] >= object.shape[axis]) continue;
    const std::vector<Tally> planes = profile(worker, amplitudes, axis);
    const Index earliest = first[axis] - reach[axis];
    std::vector<double> before{0};
    for (Index i = 0; i < (2 * reach[axis]) + box[axis]; ++i)
      before.push_back(before.back() + planes[wrap(earliest + i, object.shape[axis])].squares);
    std::vector<double> held((2 * reach[axis]) + 1);
    std::transform(before.begin() + box[axis], before.end(), before.begin(), held.begin(),
                   std::minus<>());
    const double enough = kAsMuch * *std::max_element(held.begin(), held.end());
    Index moved = 0;
    while (held[reach[axis] + moved] < enough) moved = moved > 0 ? -moved : 1 - moved;
    first[axis] += moved;
  }
  return first;
}

Set trimmed(Worker& worker, const Set& support, const Wave& object, float level) {
  const auto inside = view(support);
  const Set outside = worker.made<std::uint8_t>(
      support.shape, [=] FP_KERNEL(Index i) { return flag(inside[i] == 0); });
  const Set held = at_least(worker, amplitudes_of(worker, object), kEmptyRim * level);
  return difference(worker, support, difference(worker, widened(worker, outside), held));
}

Set sample_of(Worker& worker, const Wave& object, const Set& support) {
  const Picture soft = blurred(worker, amplitudes_of(worker, object), 1);
  const Set bright =
      at_least(worker, soft, kReferenceOverLevel * quantile(worker, soft, 0.6, support));
  const Set beyond =
      difference(worker, support, widened(worker, bright, soft.shape.rank > 2 ? 1 : kReferenceRim));
  const bool enough = count_of(worker, beyond) > kLeastSample * count_of(worker, support);
  // Any flat frame is one point's, so that is no finding.
  return difference(worker, enough ? beyond : support,
                    at_least(worker, soft, largest(worker, soft).value));
}

Leftovers weigh_leftovers(Worker& worker, const Wave& projected, const Set& support) {
  const Picture energies = energies_outside(worker, projected, support);
  Leftovers left{usual_energy(worker, energies, {}), false, {}};

  // What the model leaves out of the camera shows most beside the object, and a lost part where it
  // or its twin lies.
  constexpr double kWidth = 2;
  const Set near = widened(worker, support, kNear);
  const Picture soft = blurred(worker, energies, kWidth);
  const double unrest = std::max(left.noise, usual_energy(worker, energies, near));
  const auto bar = static_cast<float>(4 * unrest);
  const auto energy = view(energies);
  const auto spread = view(soft);
  const auto beside = view(near);
  const auto [all, stray, area] = worker.device.sum<3>(support.count(), [=] FP_KERNEL(Index i) {
    const float far = spread[i] > bar ? 1 - static_cast<float>(beside[i]) : 0;
    return Terms<float, 3>{energy[i], far * energy[i], far};
  });
  left.lost_a_part = stray > kLostShare * all && area > kLostArea * count_of(worker, support);
  const auto asked = static_cast<float>(kMissedOverUnrest * unrest);
  const Set missed = bounded(worker, at_least(worker, energies, asked), near, {});
  if (asked > 0 && count_of(worker, missed) > 0) left.missed = missed;
  return left;
}

Set stray_part(Worker& worker, const Wave& projected, const Set& support) {
  const Dims& grid = support.shape;
  const Picture soft = blurred(
      worker, energies_outside(worker, projected, widened(worker, support, kNear)), kPartWidth);
  const Extreme peak = largest(worker, soft);
  const float ratio = peak.value / quantile(worker, soft, 0.98);
  if (!(ratio > kStrayOverUsual)) return {};
  const Dims middle = middle_of(grid);
  const Dims side = grid.unflatten(peak.index) - middle;
  const Set part = worker.blank<std::uint8_t>(grid);
  const auto in = view(soft);
  const auto out = view(part);
  worker.device.for_each_scalar(grid.count(), 1, [=] FP_KERNEL(Index i) {
    out[i] = 0;
    if (in[i] < kStrayShare * peak.value) return;
    const Dims at = grid.unflatten(i) - middle;
    Index along = 0;
    for (int axis = 0; axis < at.rank; ++axis) along += at[axis] * side[axis];
    out[i] = flag(along > 0);
  });
  return widened(worker, part);
}

}  // namespace fastphase
