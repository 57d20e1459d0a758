#include "hologram/curvature.hpp"

#include <algorithm>

#include "hologram/spectrum.hpp"

namespace fastphase::hologram {
namespace {

// The frequency is read in so many patches a side, each from so many points a side.
constexpr Index kPatches = 16;
constexpr Index kPoints = 5;
// Each lag is this many times the last, whose fit keeps its phase steps from wrapping.
constexpr Index kLagGrowth = 4;
constexpr Index kLagsAcross = 8;
constexpr int kReweightings = 6;
// A patch counts by half if it misses the fit by this share of the median miss.
constexpr double kUsualMiss = 0.8;

// In radians. Random phases miss by a median of 1.6.
constexpr double kGroundMiss = 0.4;

constexpr std::size_t kPlaneTerms = 5;
/// The frequency down and across, and its slopes over the frame's longer side.
using Plane = std::array<double, kPlaneTerms>;

struct Reading {
  Plane terms;
  double miss;  ///< In cycles a pixel.
  double weight;
};

double value_of(const Plane& fit, const Plane& terms) {
  double sum = 0;
  for (std::size_t i = 0; i < kPlaneTerms; ++i) sum += fit.at(i) * terms.at(i);
  return sum;
}

Reading read_patch(const Dims& shape, const Value* wave, const Plane& fit, Index lag, int axis,
                   Index patch) {
  const auto side = static_cast<double>(std::max(shape[0], shape[1]));
  const Dims step = axis == 0 ? plane(lag, 0) : plane(0, lag);
  const auto pixel = [&](int along, Index number, Index point) {
    return ((2 * ((number * kPoints) + point)) + 1) * (shape[along] - step[along]) /
           (2 * kPatches * kPoints);
  };
  const auto terms_at = [&](Index row, Index column) {
    const double down = 0.5 * static_cast<double>((2 * row) + step[0] + 1 - shape[0]) / side;
    const double across = 0.5 * static_cast<double>((2 * column) + step[1] + 1 - shape[1]) / side;
    return axis == 0 ? Plane{1, 0, down, across, 0} : Plane{0, 1, 0, down, across};
  };
  const double angle_per_cycle = 2 * math::kPi * static_cast<double>(lag);
  Value sum{0, 0};
  for (Index point = 0; point < kPoints * kPoints; ++point) {
    const Index row = pixel(0, patch / kPatches, point / kPoints);
    const Index column = pixel(1, patch % kPatches, point % kPoints);
    const Index i = (row * shape[1]) + column;
    const auto angle = static_cast<float>(angle_per_cycle * value_of(fit, terms_at(row, column)));
    sum = sum + (wave[i + (step[0] * shape[1]) + step[1]] * conj(wave[i]) * math::phasor(-angle));
  }
  return {
      terms_at(pixel(0, patch / kPatches, kPoints / 2), pixel(1, patch % kPatches, kPoints / 2)),
      std::atan2(sum.im, sum.re) / angle_per_cycle, std::sqrt(abs2(sum))};
}

/// By elimination. The matrix is positive definite.
Plane solved(std::array<Plane, kPlaneTerms> matrix, Plane right) {
  for (std::size_t i = 0; i < kPlaneTerms; ++i) {
    for (std::size_t row = 0; row < kPlaneTerms; ++row) {
      if (row == i) continue;
      const double factor = matrix.at(row).at(i) / matrix.at(i).at(i);
      for (std::size_t j = 0; j < kPlaneTerms; ++j)
        matrix.at(row).at(j) -= factor * matrix.at(i).at(j);
      right.at(row) -= factor * right.at(i);
    }
  }
  for (std::size_t i = 0; i < kPlaneTerms; ++i) right.at(i) /= matrix.at(i).at(i);
  return right;
}

/// The miss that half of the weight is below.
double median_miss(const std::vector<Reading>& readings, const Plane& change) {
  std::vector<std::pair<double, double>> misses;
  double half = 0;
  for (const Reading& each : readings) {
    misses.emplace_back(std::fabs(each.miss - value_of(change, each.terms)), each.weight);
    half += each.weight / 2;
  }
  std::sort(misses.begin(), misses.end());
  for (const auto& [miss, weight] : misses) {
    half -= weight;
    if (half <= 0) return miss;
  }
  return 0;
}

Plane robust_change(const std::vector<Reading>& readings) {
  constexpr double kTiny = 1e-12;
  Plane change{};
  for (int round = 0; round < kReweightings; ++round) {
    const double usual = (kUsualMiss * median_miss(readings, change)) + kTiny;
    std::array<Plane, kPlaneTerms> matrix{};
    Plane right{};
    for (std::size_t i = 0; i < kPlaneTerms; ++i) matrix.at(i).at(i) = kTiny;
    for (const Reading& each : readings) {
      const double miss = (each.miss - value_of(change, each.terms)) / usual;
      const double weight = each.weight / (1 + (miss * miss));
      for (std::size_t i = 0; i < kPlaneTerms; ++i) {
        right.at(i) += weight * each.terms.at(i) * each.miss;
        for (std::size_t j = 0; j < kPlaneTerms; ++j)
          matrix.at(i).at(j) += weight * each.terms.at(i) * each.terms.at(j);
      }
    }
    change = solved(matrix, right);
  }
  return change;
}

}  // namespace

FrequencyFit fit_local_frequency(const Dims& shape, const Value* wave) {
  Plane fit{};
  double miss = 0;
  for (Index lag = 1; lag * kLagsAcross <= std::min(shape[0], shape[1]); lag *= kLagGrowth) {
    std::vector<Reading> readings;
    readings.reserve(2 * kPatches * kPatches);
    for (Index i = 0; i < 2 * kPatches * kPatches; ++i)
      readings.push_back(read_patch(shape, wave, fit, lag, static_cast<int>(i % 2), i / 2));
    const Plane change = robust_change(readings);
    miss = 2 * math::kPi * static_cast<double>(lag) * median_miss(readings, change);
    for (std::size_t i = 0; i < kPlaneTerms; ++i) fit.at(i) += change.at(i);
  }
  const auto side = static_cast<double>(std::max(shape[0], shape[1]));
  return {{{fit[0], fit[1]}, 0, {fit[2] / side, fit[3] / side, fit[4] / side}}, miss < kGroundMiss};
}

}  // namespace fastphase::hologram
