#include "solver/search/outline.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "solver/host/arrays.hpp"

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
constexpr float kEmptyRim = 0.04F;
// Noise reaches this in one element of 3,000.
constexpr double kMissedOverUnrest = 8;

/// The share of the field that no support exceeds, since a larger leaves too few equations.
double largest_support(const Dims& grid) { return std::ldexp(1.2, -grid.rank); }

}  // namespace

std::vector<float> amplitudes_of(const Wave& values) {
  std::vector<float> amplitudes(values.size());
  for (std::size_t i = 0; i < values.size(); ++i) amplitudes[i] = std::sqrt(abs2(values[i]));
  return amplitudes;
}

void find_level(const Dims& grid, const Wave& object, Start& start) {
  start.level = quantile(blurred(grid, amplitudes_of(object), 1), kLevelQuantile,
                         [&](Index i) { return start.support[i] != 0; });
}

void shrinkwrap(const Dims& grid, const Wave& projected, double width, double share,
                bool keeps_small_parts, Start& start) {
  Flags& support = start.support;
  std::vector<float> energies(projected.size());
  for (std::size_t i = 0; i < energies.size(); ++i) energies[i] = abs2(projected[i]);
  constexpr std::size_t kStride = 7;
  double unrest = 0;
  double outside = 0;
  for (std::size_t i = 0; i < energies.size(); i += kStride) {
    unrest += support[i] == 0 ? energies[i] : 0;
    outside += support[i] == 0 ? 1 : 0;
  }
  energies = blurred(grid, std::move(energies), kPartWidth);
  const std::vector<float> soft = blurred(grid, amplitudes_of(projected), width);
  start.level = quantile(soft, kLevelQuantile, [&](Index i) { return support[i] != 0; });
  const float bar =
      std::max(static_cast<float>(share) * start.level, quantile(soft, 1 - largest_support(grid)));
  const float part =
      std::max(static_cast<float>(kClearOfUnrest * std::sqrt(unrest / std::max(outside, 1.0))),
               kFaintestPart * start.level);
  const float part_energy =
      keeps_small_parts ? part * part : std::numeric_limits<float>::infinity();
  std::uint8_t* flags = support.data();
  const float* wide = soft.data();
  const float* narrow = energies.data();
  for (Index i = 0, count = grid.count(); i < count; ++i) {
    flags[i] = static_cast<std::uint8_t>(static_cast<int>(wide[i] >= bar) |
                                         static_cast<int>(narrow[i] > part_energy));
  }
}

Flags first_outline(const Dims& grid, const Wave& lags) {
  const auto from_middle = [&](int axis, Index i) {
    return wrap(i - (grid[axis] / 2), grid[axis]);
  };
  const std::vector<float> soft =
      blurred(grid, remapped(amplitudes_of(lags), grid, grid, 0.F, from_middle), kFirstWidth);
  const float most = *std::max_element(soft.begin(), soft.end());
  const float bar = std::max(std::min(kAboveEmptyLags * quantile(soft, 0.5), 0.5F * most),
                             quantile(soft, 1 - largest_support(grid)));
  Flags outline(soft.size());
  for (std::size_t i = 0; i < soft.size(); ++i) outline[i] = soft[i] >= bar ? 1 : 0;
  return outline;
}

Dims shift_to_middle(const Dims& grid, const Flags& set) {
  Dims shift = grid;
  for (int axis = 0; axis < grid.rank; ++axis) {
    const Index length = grid[axis];
    const Index stride = grid.count(axis + 1, grid.rank);
    Flags any(length * stride);
    for (Index first = 0; first < grid.count(); first += length * stride) {
      for (Index i = 0; i < length * stride; ++i) any[i] |= set[first + i];
    }
    Flags used(length);
    for (Index i = 0; i < length; ++i) {
      used[i] = *std::max_element(any.begin() + (i * stride), any.begin() + ((i + 1) * stride));
    }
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

Flags widened(const Dims& grid, const Flags& set) {
  Flags wider = set;
  for (int axis = 0; axis < grid.rank; ++axis) {
    const Index stride = grid.count(axis + 1, grid.rank);
    // Plain pointers, since a byte may alias the vector's own and keep the loops from vectorising.
    const Index count = grid.count() - stride;
    const std::uint8_t* from = set.data();
    std::uint8_t* to = wider.data();
    for (Index i = 0; i < count; ++i) to[i + stride] |= from[i];
    for (Index i = 0; i < count; ++i) to[i] |= from[i + stride];
  }
  return wider;
}

void trim(const Dims& grid, Start& start) {
  Flags outside = start.support;
  for (std::uint8_t& flag : outside) flag ^= 1U;
  const Flags rim = widened(grid, outside);
  const float bar = kEmptyRim * start.level;
  for (std::size_t i = 0; i < rim.size(); ++i) {
    if (rim[i] == 0 || abs2(start.field[i]) >= bar * bar) continue;
    start.support[i] = 0;
    start.field[i] = {0, 0};
  }
}

void weigh_leftovers(const Dims& grid, const Wave& projected, Start& start) {
  std::vector<float> energies(projected.size());
  for (std::size_t i = 0; i < energies.size(); ++i)
    energies[i] = start.support[i] != 0 ? 0 : abs2(projected[i]);
  const auto outside = [&](Index i) { return start.support[i] == 0; };
  // A constraint sets many elements to zero, and those say nothing of the noise.
  const auto usual = [&](const auto& where) {
    return quantile(energies, 0.5, [&](Index i) { return energies[i] > 0 && where(i); }) /
           std::log(2.0);
  };
  start.noise = usual(outside);
  // What the model leaves out of the camera shows most beside the object, and a lost part where it
  // or its twin lies.
  constexpr int kNear = 3;
  constexpr double kWidth = 2;
  Flags near = start.support;
  for (int ring = 0; ring < kNear; ++ring) near = widened(grid, near);
  const std::vector<float> soft = blurred(grid, energies, kWidth);
  const double unrest =
      std::max(start.noise, usual([&](Index i) { return near[i] != 0 && outside(i); }));
  const double bar = 4 * unrest;
  start.missed.clear();
  double stray = 0;
  double all = 0;
  double area = 0;
  for (std::size_t i = 0; i < energies.size(); ++i) {
    all += energies[i];
    if (near[i] != 0 && energies[i] > kMissedOverUnrest * unrest)
      start.missed.push_back(static_cast<Index>(i));
    stray += near[i] == 0 && soft[i] > bar ? energies[i] : 0;
    area += near[i] == 0 && soft[i] > bar ? 1 : 0;
  }
  start.lost_a_part = stray > kLostShare * all &&
                      area > kLostArea * static_cast<double>(std::count(start.support.begin(),
                                                                        start.support.end(), 1));
}

}  // namespace fastphase
