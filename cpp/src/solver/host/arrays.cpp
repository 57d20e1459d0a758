#include "solver/host/arrays.hpp"

#include <algorithm>
#include <cmath>

namespace fastphase {

std::vector<float> blurred(const Dims& shape, std::vector<float> values, double width) {
  constexpr double kReachInWidths = 2.5;
  const auto reach = static_cast<Index>(std::ceil(kReachInWidths * width));
  std::vector<float> weights;
  float total = 0;
  for (Index step = 0; step <= reach; ++step) {
    weights.push_back(
        static_cast<float>(std::exp(-0.5 * std::pow(static_cast<double>(step) / width, 2))));
    total += (step > 0 ? 2.F : 1.F) * weights.back();
  }
  const Index count = shape.count();
  std::vector<float> padded;
  for (int axis = 0; axis < shape.rank; ++axis) {
    const Index stride = shape.count(axis + 1, shape.rank);
    const Index margin = reach * stride;
    padded.resize(count + (2 * margin));
    std::copy(values.begin(), values.end(), padded.begin() + margin);
    for (Index i = 0; i < margin; ++i) {
      padded[margin - 1 - i] = padded[margin - 1 - i + count];
      padded[margin + count + i] = padded[margin + i];
    }
    const float* in = padded.data() + margin;
    // Blocks stay in the cache from one weight to the next.
    constexpr Index kBlock = 2048;
    for (Index first = 0; first < count; first += kBlock) {
      const Index end = std::min(first + kBlock, count);
      for (Index i = first; i < end; ++i) values[i] = in[i] * (1 / total);
      for (Index step = 1; step <= reach; ++step) {
        const float weight = weights[step] / total;
        const Index far = step * stride;
        for (Index i = first; i < end; ++i) values[i] += weight * (in[i - far] + in[i + far]);
      }
    }
  }
  return values;
}

float quantile(const std::vector<float>& values, double share,
               const std::function<bool(Index)>& keep) {
  constexpr Index kEnough = 500;
  const auto count = static_cast<Index>(values.size());
  std::vector<float> sample;
  // Prime strides do not keep to a few columns.
  for (const Index stride : {211, 53, 13, 1}) {
    sample.clear();
    for (Index i = 0; i < count; i += stride) {
      if (!keep || keep(i)) sample.push_back(values[i]);
    }
    if (static_cast<Index>(sample.size()) >= kEnough) break;
  }
  if (sample.empty()) return 0;
  const auto place =
      sample.begin() + static_cast<Index>(share * static_cast<double>(sample.size() - 1));
  std::nth_element(sample.begin(), place, sample.end());
  return *place;
}

}  // namespace fastphase
