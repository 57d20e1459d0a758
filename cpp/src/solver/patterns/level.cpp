#include "solver/patterns/level.hpp"

#include "core/complex.hpp"
#include "core/math.hpp"
#include "solver/defects/pixel_grid.hpp"
#include "solver/taps.hpp"

namespace fastphase {
namespace {

// A bin at the edge of a gap is not centred on its place, so it needs this share of the pixels that
// a typical one has.
constexpr double kLeastFilling = 0.8;
// Neighbours that correlate by less than this, and what chance adds, hold no signal.
constexpr double kLeastCorrelation = 0.1;
constexpr double kChanceDeviations = 3;
constexpr Index kSignalBands = 16;
// A support that is interpolated is cut at this share of its height, just outside its edge.
constexpr double kSupportLevel = 0.25;
constexpr double kNegligibleWeight = 1e-9;

/// Means over equal stretches, the first of which is centred on `center`.
Taps<double> bins(Index length, Index count, Index center) {
  const double width = static_cast<double>(length) / static_cast<double>(count);
  Taps<double> taps(count);
  for (Index bin = 0; bin < count; ++bin) {
    const double low = ((static_cast<double>(bin) - 0.5) * width) + 0.5;
    for (auto pixel = static_cast<Index>(std::floor(low)); static_cast<double>(pixel) < low + width;
         ++pixel) {
      const auto edge = static_cast<double>(pixel);
      const double overlap = std::min(edge + 1, low + width) - std::max(edge, low);
      taps[bin].push_back({wrap(center + pixel, length), overlap / width});
    }
  }
  return taps;
}

/// Takes the blur of the bins out again, to second order.
void sharpen(Level& level, int axis) {
  const double half_variance = (1 + std::pow(level.binning[axis], -2)) / 24;
  const PixelGrid grid(level.grid);
  const std::vector<double> y = level.y;
  for (Index i = 0; i < level.grid.count(); ++i) {
    const double bend = y[grid.neighbor(i, axis, -1)] + y[grid.neighbor(i, axis, 1)] - (2 * y[i]);
    if (!std::isnan(bend)) level.y[i] -= half_variance * bend;
  }
}

bool holds_signal(const Level& level, int axis, Index nearest, Index farthest) {
  const PixelGrid grid(level.grid);
  const int across = (axis + 1) % grid.rank();
  double count = 0;
  double sum = 0;
  double squares = 0;
  double products = 0;
  for (Index distance = nearest; distance <= farthest; ++distance) {
    for (const Index index : {distance, grid.length(axis) - distance}) {
      grid.for_each_in({axis, index}, [&](Index pixel) {
        const double a = level.y[pixel];
        const double b = level.y[grid.neighbor(pixel, across, 1)];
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
  return products - level2 > needed * (squares - level2);
}

/// Band-limited interpolation from the elements `first` to `last` of a centred axis.
Taps<Complex<double>> interpolation(const Sampling& from, const Sampling& to, int axis, Index first,
                                    Index last, Index middle, Index length) {
  const double ratio = to.binning[axis] / from.binning[axis];
  const auto old_length = static_cast<double>(from.grid[axis]);
  const auto new_length = static_cast<double>(to.grid[axis]);
  const auto reach = [&](Index old_bins, Index new_bins) {
    return std::min(std::floor((static_cast<double>(old_bins) + 0.499) / ratio),
                    static_cast<double>(new_bins));
  };
  const double lowest = -reach(from.grid[axis] / 2, to.grid[axis] / 2);
  const double highest = reach((from.grid[axis] - 1) / 2, (to.grid[axis] - 1) / 2);
  const double terms = highest - lowest + 1;
  const Index new_middle = length / 2;
  Taps<Complex<double>> taps(length);
  for (Index n = 0; n < length; ++n) {
    for (Index m = first; m <= last; ++m) {
      const double angle = math::kPi * ((static_cast<double>(n - new_middle) / new_length) -
                                        (ratio * static_cast<double>(m - middle) / old_length));
      const double sine = std::sin(angle);
      const double size = std::fabs(sine) < kNegligibleWeight
                              ? terms * std::cos(terms * angle) / std::cos(angle)
                              : std::sin(terms * angle) / sine;
      if (std::fabs(size) < kNegligibleWeight * terms) continue;
      const double phase = (highest + lowest) * angle;
      taps[n].push_back(
          {m, (size / new_length) * Complex<double>{std::cos(phase), std::sin(phase)}});
    }
  }
  return taps;
}

}  // namespace

Level binned(const Problem& problem, std::vector<double> y, const Dims& grid) {
  std::vector<double> filling(y.size());
  for (std::size_t i = 0; i < y.size(); ++i) {
    filling[i] = std::isnan(y[i]) ? 0 : 1;
    if (std::isnan(y[i])) y[i] = 0;
  }
  Level level{{problem.grid}, std::move(y)};
  for (int axis = 0; axis < grid.rank; ++axis) {
    const Taps<double> taps = bins(problem.grid[axis], grid[axis], problem.center[axis]);
    Dims shape = level.grid;
    filling = filtered(filling, shape, axis, taps);
    level.y = filtered(level.y, level.grid, axis, taps);
    level.binning[axis] = static_cast<double>(problem.grid[axis]) / static_cast<double>(grid[axis]);
  }
  const double least = kLeastFilling * median(filling);
  for (std::size_t i = 0; i < filling.size(); ++i) {
    level.y[i] = filling[i] > least ? level.y[i] / filling[i] : std::nan("");
  }
  for (int axis = 0; axis < grid.rank; ++axis) {
    if (level.binning[axis] > 1) sharpen(level, axis);
  }
  return level;
}

Level cropped(const Level& level, const Dims& grid) {
  Level part = level;
  part.y = cut_about(level.y, level.grid, filled(grid.rank, 0), grid);
  part.grid = grid;
  return part;
}

Dims extent_of_signal(const Level& level) {
  Dims extent = level.grid;
  for (int axis = 0; axis < extent.rank; ++axis) {
    const Index band = ceil_div(level.grid[axis], 2 * kSignalBands);
    Index reach = level.grid[axis] / 2;
    while (reach > band && !holds_signal(level, axis, reach - band + 1, reach)) reach -= band;
    extent[axis] = std::min(2 * (reach + band), level.grid[axis]);
  }
  return extent;
}

Dims middle_of(const Dims& box) {
  Dims middle = box;
  for (int axis = 0; axis < box.rank; ++axis) middle[axis] /= 2;
  return middle;
}

Draft resampled(const Draft& x, const Sampling& from, const Sampling& to, const Dims& box) {
  Dims first = x.box;
  Dims last = filled(box.rank, 0);
  std::vector<Complex<double>> values(x.values.size());
  std::vector<Complex<double>> inside(values.size());
  for (Index i = 0; i < x.box.count(); ++i) {
    if (x.roles[i] == kOutside) continue;
    values[i] = {x.values[i].real(), x.values[i].imag()};
    inside[i] = {1, 0};
    const Dims at = x.box.unflatten(i);
    for (int axis = 0; axis < box.rank; ++axis) {
      first[axis] = std::min(first[axis], at[axis]);
      last[axis] = std::max(last[axis], at[axis]);
    }
  }
  Dims shape = x.box;
  double height = 1;
  for (int axis = 0; axis < box.rank; ++axis) {
    const auto taps =
        interpolation(from, to, axis, first[axis], last[axis], x.box[axis] / 2, box[axis]);
    Dims same = shape;
    inside = filtered(inside, same, axis, taps);
    values = filtered(values, shape, axis, taps);
    height *= from.span(axis) / to.span(axis);
  }
  Draft out{box, std::vector<std::uint8_t>(box.count()), {}, x.blur};
  out.values.resize(box.count());
  for (Index i = 0; i < box.count(); ++i) {
    if (inside[i].re < kSupportLevel * height) continue;
    out.roles[i] = kSample;
    out.values[i] = {values[i].re, values[i].im};
  }
  return out;
}

}  // namespace fastphase
