#include "solver/inspect/center.hpp"

#include "core/math.hpp"
#include "solver/host/pixel_grid.hpp"

namespace fastphase {
namespace {

// Speckle with no symmetry and no envelope reaches a correlation of about half this over the root
// of its pixels. The next is enough on any frame.
constexpr double kChanceSymmetry = 20;
constexpr double kSureSymmetry = 0.5;
// Finer steps are rounding, and would cost an exactly centred real object its cheap constraint.
constexpr double kStepsAPixel = 100;
// Light that leans to one side by less than this share does not say where the middle of it is.
constexpr double kLeastLean = 0.03;

/// The median of each pixel and its neighbours in the row, since a hot pixel is its own mirror.
/// Its fourth root keeps the bright rim of an off-centre beamstop from outweighing all else.
std::vector<double> calm_roots(const std::vector<double>& y, Index columns) {
  std::vector<double> roots(y.size());
  for (Index start = 0; start < static_cast<Index>(y.size()); start += columns) {
    for (Index j = 0; j < columns; ++j) {
      const double before = y[start + (j == 0 ? columns : j) - 1];
      const double after = y[start + (j + 1 == columns ? 0 : j + 1)];
      const double value = y[start + j];
      const double calm = std::clamp(value, std::fmin(before, after), std::fmax(before, after));
      roots[start + j] = std::isnan(before + value + after)
                             ? std::nan("")
                             : std::sqrt(std::sqrt(std::max(calm, 0.0)));
    }
  }
  return roots;
}

/// A pattern that is symmetric about a point is so about the one half a frame away too.
double brighter_of_two(const std::vector<double>& roots, const PixelGrid& grid, int axis,
                       double center) {
  const auto length = static_cast<double>(grid.length(axis));
  double lean = 0;
  double total = 0;
  for (Index index = 0; index < grid.length(axis); ++index) {
    double sum = 0;
    double count = 0;
    grid.for_each_in({axis, index}, [&](Index pixel) {
      if (std::isnan(roots[pixel])) return;
      sum += roots[pixel];
      ++count;
    });
    const double mean = sum / std::max(count, 1.0);
    lean += mean * std::cos(2 * math::kPi * (static_cast<double>(index) - center) / length);
    total += mean;
  }
  const bool other = std::fabs(lean) > kLeastLean * total ? lean < 0 : 4 * center < length;
  const double found =
      std::round((center + (other ? length / 2 : 0)) * kStepsAPixel) / kStepsAPixel;
  return found > length - 0.5 ? found - length : found;
}

}  // namespace

FoundCenter find_center(Backend& backend, const Problem& problem, const Observation& y) {
  Measurement& measurement = backend.measurement();
  const PixelGrid grid(problem.grid);
  const std::vector<double> roots = calm_roots(measurement.fetch(y), problem.grid.last());
  const Observation calm = measurement.load(host_array(roots.data()), {});
  const std::vector<double> symmetry =
      calm.pixels ? measurement.fetch(measurement.symmetry(calm)) : std::vector{0.0};
  const Index peak = std::max_element(symmetry.begin(), symmetry.end()) - symmetry.begin();

  FoundCenter found{
      std::vector<double>(problem.object_shape.size()),
      symmetry[peak] >=
          std::min(kSureSymmetry, kChanceSymmetry / std::sqrt(static_cast<double>(y.measured)))};
  for (int axis = 0; axis < grid.rank(); ++axis) {
    const Index middle = grid.length(axis) / 2;
    double& coordinate = found.coordinates[problem.axes[axis]];
    coordinate = static_cast<double>(middle);
    if (!found.symmetric) continue;
    const double before = symmetry[grid.neighbor(peak, axis, -1)];
    const double after = symmetry[grid.neighbor(peak, axis, 1)];
    const double bend = (2 * symmetry[peak]) - before - after;
    const double twice = static_cast<double>(grid.index_of(peak, axis)) +
                         (bend > 0 ? 0.5 * (after - before) / bend : 0);
    coordinate = brighter_of_two(roots, grid, axis, twice / 2);
  }
  return found;
}

}  // namespace fastphase
