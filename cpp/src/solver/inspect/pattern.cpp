#include "solver/inspect/pattern.hpp"

#include "core/math.hpp"
#include "solver/host/arrays.hpp"
#include "solver/host/pixel_grid.hpp"
#include "solver/host/taps.hpp"

namespace fastphase {
namespace {

constexpr float kNoValue = std::numeric_limits<float>::quiet_NaN();
// A bin at the edge of a gap is not centred on its place, so it needs this share of the pixels that
// a typical one has.
constexpr float kLeastFilling = 0.8F;
// The series that undoes a mean has 3 / 640 here. This fits the far lags better.
constexpr float kFourthOrder = 0.008F;
// Neighbours that correlate by less than this, and what chance adds, hold no signal.
constexpr double kLeastCorrelation = 0.1;
constexpr double kChanceDeviations = 3;
constexpr Index kSignalBands = 16;
// The logarithm of a ratio of two lines' differences has about this variance, over their pixels.
// A seam, or its absence, is taken as shown at these log odds.
constexpr double kRatioVariance = 8;
constexpr double kSureOdds = 5;

/// Means over equal stretches, of which number `middle` is centred on pixel `center`.
Taps<float> bins(Index length, Index count, Index center, Index middle) {
  const double width = static_cast<double>(length) / static_cast<double>(count);
  Taps<float> taps(count);
  for (Index bin = 0; bin < count; ++bin) {
    const double low = ((static_cast<double>(bin - middle) - 0.5) * width) + 0.5;
    for (auto pixel = static_cast<Index>(std::floor(low)); static_cast<double>(pixel) < low + width;
         ++pixel) {
      const auto edge = static_cast<double>(pixel);
      const double overlap = std::min(edge + 1, low + width) - std::max(edge, low);
      if (center + pixel < 0 || center + pixel >= length) continue;
      taps[bin].push_back({center + pixel, static_cast<float>(overlap / width)});
    }
  }
  return taps;
}

/// Second differences along an axis; NaN at its ends.
std::vector<float> bends(const Dims& shape, int axis, const std::vector<float>& values) {
  const Index stride = shape.count(axis + 1, shape.rank);
  const Index block = stride * shape[axis];
  std::vector<float> out(values.size(), kNoValue);
  for (Index first = 0; first < shape.count(); first += block) {
    for (Index i = first + stride; i < first + block - stride; ++i) {
      out[i] = values[i - stride] + values[i + stride] - (2 * values[i]);
    }
  }
  return out;
}

/// A bin's own width, the pixels that it cuts through, and their area, in variances of a bin.
double widths_of(const Pattern& pattern, int axis, bool pixel_area) {
  const double pixel = std::pow(pattern.binning[axis], -2);
  return (pixel < 1 ? 1 + pixel : 0) + (pixel_area ? pixel : 0);
}

double root_of(float value) { return value < 0 ? 0 : std::sqrt(value); }

/// The mean squared difference between the amplitudes of two planes across an axis.
double difference(const Pattern& pattern, int axis, Index first, Index second) {
  const PixelGrid grid(pattern.grid);
  const Index step = (second - first) * grid.stride(axis);
  double sum = 0;
  double count = 0;
  grid.for_each_in({axis, first}, [&](Index pixel) {
    const double off = root_of(pattern.y[pixel]) - root_of(pattern.y[pixel + step]);
    if (std::isnan(off)) return;
    sum += off * off;
    ++count;
  });
  return sum / count;
}

bool holds_signal(const Pattern& pattern, int axis, Index nearest, Index farthest) {
  const PixelGrid grid(pattern.grid);
  const Index step = grid.stride((axis + 1) % grid.rank());
  const Index end = pattern.grid.count() - step;
  double count = 0;
  double sum = 0;
  double squares = 0;
  double products = 0;
  for (Index distance = nearest; distance <= farthest; ++distance) {
    for (const Index index : {pattern.center[axis] - distance, pattern.center[axis] + distance}) {
      if (index < 0 || index >= grid.length(axis)) continue;
      grid.for_each_in({axis, index}, [&](Index pixel) {
        const double a = pattern.y[pixel];
        const double b = pixel < end ? pattern.y[pixel + step] : kNoValue;
        if (std::isnan(a + b)) return;
        ++count;
        sum += a;
        squares += a * a;
        products += a * b;
      });
    }
  }
  const double level2 = sum * sum / count;
  const double needed = kLeastCorrelation + (kChanceDeviations / std::sqrt(count));
  // Light that hardly varies is a point's.
  return products - level2 > needed * (squares - level2) || squares < 1.1 * level2;
}

}  // namespace

Pattern pattern_of(const Context& context) {
  const Problem& problem = context.problem;
  Pattern pattern{problem.grid, problem.center, {}, {}};
  for (int axis = 0; axis < problem.grid.rank; ++axis) {
    const Index length = problem.grid[axis];
    // A centre near an end means that the frame has been rolled.
    constexpr Index kEndShare = 8;
    const Index from_end = std::min(problem.center[axis], length - problem.center[axis]);
    if (kEndShare * from_end < length) pattern.center[axis] = length / 2;
    pattern.binning[axis] = 1;
  }
  const std::vector<double> y = context.backend.measurement().fetch(context.y);
  const auto offset = [&](int axis, Index i) {
    return wrap(i - pattern.center[axis] + problem.center[axis], problem.grid[axis]) *
           PixelGrid(problem.grid).stride(axis);
  };
  pattern.y.resize(y.size());
  const double unit = 1 / context.y.mean;
  for_each_combined(tabulate(problem.grid, offset), std::plus<>(), [&](Index to, Index from) {
    pattern.y[to] = static_cast<float>(unit * y[from]);
  });
  return pattern;
}

Pattern binned(const Pattern& pattern, const Dims& grid) {
  Pattern coarse = pattern;
  if (grid == pattern.grid) return coarse;
  std::vector<float> filling(coarse.y.size());
  for (std::size_t i = 0; i < filling.size(); ++i) {
    filling[i] = std::isnan(coarse.y[i]) ? 0 : 1;
    coarse.y[i] = std::isnan(coarse.y[i]) ? 0 : coarse.y[i];
  }
  for (int axis = 0; axis < grid.rank; ++axis) {
    if (grid[axis] == pattern.grid[axis]) continue;
    coarse.binning[axis] =
        static_cast<double>(pattern.grid[axis]) / static_cast<double>(grid[axis]);
    coarse.center[axis] = pattern.center[axis] * grid[axis] / pattern.grid[axis];
    const auto taps =
        bins(pattern.grid[axis], grid[axis], pattern.center[axis], coarse.center[axis]);
    Dims shape = coarse.grid;
    filling = filtered(filling, shape, axis, taps);
    coarse.y = filtered(coarse.y, coarse.grid, axis, taps);
  }
  const float least = kLeastFilling * quantile(filling, 0.5);
  for (std::size_t i = 0; i < filling.size(); ++i) {
    coarse.y[i] = filling[i] > least ? coarse.y[i] / filling[i] : kNoValue;
  }
  return coarse;
}

std::vector<float> sharpened(const Pattern& pattern, bool pixel_area) {
  std::vector<float> y = pattern.y;
  for (int axis = 0; axis < pattern.grid.rank; ++axis) {
    const auto widths = static_cast<float>(widths_of(pattern, axis, pixel_area));
    if (widths == 0) continue;
    const std::vector<float> second = bends(pattern.grid, axis, y);
    const std::vector<float> fourth = bends(pattern.grid, axis, second);
    for (std::size_t i = 0; i < y.size(); ++i) {
      y[i] += widths * ((std::isnan(fourth[i]) ? 0 : kFourthOrder * fourth[i]) -
                        (std::isnan(second[i]) ? 0 : second[i] * (1.F / 24)));
    }
  }
  return y;
}

double amplitude_noise(const Pattern& pattern, bool pixel_area) {
  constexpr Index kSegments = 2000;
  const Index columns = pattern.grid.last();
  const Index length = std::min<Index>(columns, 40);
  // Nuttall's window keeps the object's own lags out.
  std::vector<double> wave(length);
  for (Index i = 0; i < length; ++i) {
    const double angle =
        2 * math::kPi * (static_cast<double>(i) + 0.5) / static_cast<double>(length);
    wave[i] = (i % 2 == 0 ? 1 : -1) *
              (0.355768 - (0.487396 * std::cos(angle)) + (0.144232 * std::cos(2 * angle)) -
               (0.012604 * std::cos(3 * angle)));
  }
  std::vector<double> ratios;
  for (Index segment = 0; segment < kSegments; ++segment) {
    const auto column =
        static_cast<Index>(math::uniform(0, segment) * static_cast<double>(columns - length + 1));
    const float* y =
        pattern.y.data() + (segment * pattern.grid.rows() / kSegments * columns) + column;
    double fringe = 0;
    double light = 0;
    for (Index i = 0; i < length; ++i) {
      fringe += wave[i] * y[i];
      light += wave[i] * wave[i] * std::fabs(y[i]);
    }
    ratios.push_back(fringe * fringe / (4 * light));
  }
  double variance = median(std::move(ratios)) / (kNormalMedian * kNormalMedian);
  for (int axis = 0; axis < pattern.grid.rank; ++axis) {
    const double widths = widths_of(pattern, axis, pixel_area);
    variance *= std::pow(1 + (widths * ((2.0 / 24) + (6 * kFourthOrder))), 2) +
                (2 * std::pow(widths * ((1.0 / 24) + (4 * kFourthOrder)), 2));
  }
  return variance;
}

std::optional<bool> edges_join(const Pattern& pattern) {
  constexpr Index kUnrelatedLines = 4;
  double seam = 0;
  double apart = 0;
  double pixels = 0;
  for (int axis = 0; axis < pattern.grid.rank; ++axis) {
    const Index last = pattern.grid[axis] - 1;
    if (last < 2 * kUnrelatedLines) return std::nullopt;
    const double near = difference(pattern, axis, 0, 1) + difference(pattern, axis, last - 1, last);
    double far = 0;
    for (Index line = 1; line <= kUnrelatedLines; ++line) {
      far += difference(pattern, axis, 0, last - line) + difference(pattern, axis, line, last);
    }
    pixels += static_cast<double>(pattern.grid.count(0, axis) *
                                  pattern.grid.count(axis + 1, pattern.grid.rank));
    seam += std::log(2 * difference(pattern, axis, 0, last) / near) / pattern.grid.rank;
    apart += std::log(far / kUnrelatedLines / near) / pattern.grid.rank;
  }
  const double odds = (seam - (0.5 * apart)) * apart * pixels / kRatioVariance;
  if (!(apart > 0 && std::fabs(odds) > kSureOdds)) return std::nullopt;
  return odds < 0;
}

Dims reach_of_signal(const Pattern& pattern) {
  Dims reach = pattern.grid;
  for (int axis = 0; axis < reach.rank; ++axis) {
    const Index band = ceil_div(pattern.grid[axis], 2 * kSignalBands);
    const Index most =
        std::max(pattern.center[axis], pattern.grid[axis] - 1 - pattern.center[axis]);
    Index last = most;
    while (last > band && !holds_signal(pattern, axis, last - band + 1, last)) last -= band;
    reach[axis] = std::min(last + band, most);
  }
  return reach;
}

// A mirror image differs less than a pixel a speckle away does. The centre may be half a pixel off,
// so the comparison allows for the slope of the speckles.
bool is_symmetric(const Pattern& pattern) {
  constexpr double kMostDifference = 0.25;
  const auto against = [&](Index shift) {
    const std::vector<float> mirror =
        remapped(pattern.y, pattern.grid, pattern.grid, kNoValue, [&](int axis, Index i) {
          return (2 * pattern.center[axis]) - i + (axis == 0 ? shift : 0);
        });
    double sum = 0;
    for (std::size_t i = 0; i < mirror.size(); ++i) {
      const double off = root_of(pattern.y[i]) - root_of(mirror[i]);
      sum += std::isnan(off) ? 0 : off * off;
    }
    return sum;
  };
  constexpr Index kShareApart = 24;
  return std::min({against(-1), against(0), against(1)}) <
         kMostDifference * against(ceil_div(pattern.grid[0], kShareApart) + 1);
}

}  // namespace fastphase
