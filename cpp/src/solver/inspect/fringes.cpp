#include "solver/inspect/fringes.hpp"

#include "solver/host/pixel_grid.hpp"

namespace fastphase {
namespace {

// The energy of second differences over that of first ones is 4 sin^2(pi d / p) for fringes of
// period p and a step d, and 3 for unrelated values. The step at which it passes this is found...
constexpr double kCrossing = 1.5;
// ...and the frame's length over that step is this many times the extent.
constexpr double kStepsPerExtent = 1.8;
// Noise that is not white can pass it too, but not for this many steps in a row.
constexpr std::size_t kLastingSteps = 3;
constexpr Index kMostPixels = Index{1} << 16U;

/// The amplitudes on a spread of lines along an axis.
class Lines {
 public:
  Lines(const Dims& shape, int axis, const std::vector<float>& y) : length_(shape[axis]) {
    const Index stride = PixelGrid(shape).stride(axis);
    const Index all = shape.count() / length_;
    const Index taken = std::clamp(kMostPixels / length_, Index{1}, all);
    for (Index sample = 0; sample < taken; ++sample) {
      const Index line = sample * all / taken;
      const Index start = ((line / stride) * stride * length_) + (line % stride);
      for (Index i = 0; i < length_; ++i) {
        const double value = y[start + (i * stride)];
        values_.push_back(std::isnan(value) ? value : std::sqrt(std::max(value, 0.0)));
      }
    }
    // Fourth differences hold 70 times the noise's variance, and little of a smooth signal.
    noise_ = means(2,
                   [](const auto& at) {
                     return std::pair(at(-2) + at(2) - (4 * (at(-1) + at(1))) + (6 * at(0)), 0.0);
                   })
                 .first /
             70;
  }

  [[nodiscard]] double roughness(Index step) const {
    const auto [second, across] = means(step, [step](const auto& at) {
      return std::pair(at(-step) + at(step) - (2 * at(0)), at(step) - at(-step));
    });
    const double first = (0.25 * (second + across)) - (2 * noise_);
    return first > 0 ? (second - (6 * noise_)) / first : 0;
  }

 private:
  /// The mean squares of two differences, which look `reach` pixels either way, round the ends.
  template <class F>
  [[nodiscard]] std::pair<double, double> means(Index reach, const F& differences) const {
    std::pair<double, double> sums;
    double count = 0;
    for (Index start = 0; reach < length_ && start < static_cast<Index>(values_.size());
         start += length_) {
      for (Index i = 0; i < length_; ++i) {
        const auto [a, b] = differences([&](Index offset) {
          const Index at = i + offset;
          return values_[start + at + (at < 0 ? length_ : 0) - (at >= length_ ? length_ : 0)];
        });
        if (std::isnan(a)) continue;
        sums = {sums.first + (a * a), sums.second + (b * b)};
        ++count;
      }
    }
    return {sums.first / std::max(count, 1.0), sums.second / std::max(count, 1.0)};
  }

  Index length_;
  std::vector<double> values_;
  double noise_ = 0;
};

double crossing_step(const Lines& lines, Index length) {
  double below = 0;  // The last step that is smooth, and its roughness.
  double smooth = 0;
  double crossing = 0;
  std::size_t rough_steps = 0;
  for (Index step = 1; 4 * step <= length && rough_steps < kLastingSteps;
       step = std::max(step + 1, step * 4 / 3)) {
    const double roughness = lines.roughness(step);
    if (roughness < kCrossing) {
      below = crossing = static_cast<double>(step);
      smooth = roughness;
      rough_steps = 0;
    } else if (rough_steps++ == 0) {
      crossing = below + ((static_cast<double>(step) - below) * (kCrossing - smooth) /
                          (roughness - smooth));
    }
  }
  return std::max(crossing, 1.0);
}

}  // namespace

PerAxis object_extent(const Dims& grid, const std::vector<float>& y) {
  PerAxis extent{};
  for (int axis = 0; axis < grid.rank; ++axis) {
    extent[axis] = static_cast<double>(grid[axis]) /
                   (kStepsPerExtent * crossing_step(Lines(grid, axis, y), grid[axis]));
  }
  return extent;
}

}  // namespace fastphase
