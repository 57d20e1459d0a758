#include "solver/references/autocorrelation.hpp"

#include <algorithm>
#include <numeric>

namespace fastphase {
namespace {

// A reference that outweighs the sample keeps the autocorrelation above this share of its peak out
// to about 0.7 of its width, on at most this share of the lags.
constexpr double kPeakShare = 0.25;
constexpr double kSeenWidth = 0.7;
constexpr double kLargestPeak = 0.03;
// A small object alone has such a peak too. Beside a sample, the lags beyond three times the peak's
// width hold a share of its energy in this range, and stand out from the emptiest tenth.
constexpr Index kPeakReach = 3;
constexpr double kLeastBeyond = 1e-3;
constexpr double kMostBeyond = 0.5;
constexpr double kOverEmptyLags = 30;

/// The energy of each lag of an object in the problem's box, with lag 0 in the middle.
struct LagImage {
  Dims shape;
  Dims origin;
  std::vector<double> energies;
};

LagImage lag_image(const Context& context, const Observation& y) {
  const Dims& box = context.problem.box;
  const Dims ones = filled(box.rank, 1);
  const LagMap lags = context.backend.estimator().lags(y, Lags::Autocorrelation, box, 0);
  const auto stored = context.backend.estimator().fetch(lags);
  LagImage image{box + box - ones, box - ones, {}};
  image.energies.resize(image.shape.count());
  // The stored lags are the later half of all, and the earlier half is their mirror image.
  const auto count = static_cast<Index>(stored.size());
  for (Index i = 0; i < count; ++i) {
    image.energies[image.shape.count() - count + i] = std::norm(stored[i]);
    image.energies[count - 1 - i] = std::norm(stored[i]);
  }
  image.energies[image.shape.flatten(image.origin)] = std::pow(lags.at_zero + y.pedestal, 2);
  return image;
}

bool shows_a_sample(const LagImage& image, const Dims& peak) {
  double within = 0;
  std::vector<double> beyond;
  for (Index i = 0; i < image.shape.count(); ++i) {
    const Dims lag = image.shape.unflatten(i) - image.origin;
    bool near = true;
    for (int axis = 0; axis < lag.rank; ++axis)
      near = near && 2 * std::abs(lag[axis]) <= kPeakReach * peak[axis];
    within += near ? image.energies[i] : 0;
    if (!near) beyond.push_back(image.energies[i]);
  }
  if (beyond.empty()) return false;
  const double sum = std::accumulate(beyond.begin(), beyond.end(), 0.0);
  const auto tenth = beyond.begin() + static_cast<Index>(beyond.size() / 10);
  std::nth_element(beyond.begin(), tenth, beyond.end());
  return sum > kLeastBeyond * within && sum < kMostBeyond * within &&
         sum > kOverEmptyLags * *tenth * static_cast<double>(beyond.size());
}

bool holds(const Part& part, Index element) {
  return std::find(part.elements.begin(), part.elements.end(), element) != part.elements.end();
}

}  // namespace

std::optional<Dims> reference_extent(const Context& context) {
  if (context.problem.box.rank < 2) return std::nullopt;
  const LagImage image = lag_image(context, context.y);
  const Index zero = image.shape.flatten(image.origin);
  const double bar = kPeakShare * kPeakShare * image.energies[zero];
  Flags high(image.energies.size());
  std::transform(image.energies.begin(), image.energies.end(), high.begin(),
                 [bar](double energy) { return energy > bar; });
  for (const Part& part : connected_parts(image.shape, high)) {
    if (!holds(part, zero)) continue;
    const double share =
        static_cast<double>(part.size()) / static_cast<double>(image.shape.count());
    if (part.size() == 1 || share > kLargestPeak || !shows_a_sample(image, part.extent())) break;
    Dims extent = part.extent();
    for (int axis = 0; axis < extent.rank; ++axis) {
      extent[axis] = 1 + std::lround(0.5 * static_cast<double>(extent[axis] - 1) / kSeenWidth);
    }
    return extent;
  }
  return std::nullopt;
}

}  // namespace fastphase
