#include "solver/defects/doubt.hpp"

namespace fastphase {
namespace {

// A seam's misfit spreads over this many planes, and counts beyond so many deviations of chance.
constexpr Index kStrainedPlanes = 3;
constexpr double kStrainBeyondChance = 6;
// A fit absorbs a defect until its error is up to this many times the misfit that is left.
constexpr double kAbsorbedOverLeft = 5;
// A hidden wave can take the energy of this many elements.
constexpr double kElementsInHiddenWave = 4;
// Noise lifts a pixel to the ceiling, but not from this far below.
constexpr double kShortOfCeiling = 0.9;

}  // namespace

double doubt_of_strained_planes(const Context& context, const Candidate& fit, const PixelGrid& grid,
                                const std::vector<double>& sizes, double typical) {
  double worst = 0;
  for (int axis = 0; grid.rank() > 1 && axis < grid.rank(); ++axis) {
    const Index length = grid.length(axis);
    std::vector<double> excesses(length);
    for (Index index = 0; index < length; ++index) {
      grid.for_each_in({axis, index}, [&](Index pixel) {
        if (!std::isnan(sizes[pixel]))
          excesses[index] += (sizes[pixel] * sizes[pixel]) - (typical * typical);
      });
    }
    const double pixels =
        static_cast<double>(kStrainedPlanes * sizes.size()) / static_cast<double>(length);
    const double bar = kStrainBeyondChance * std::sqrt(2 * pixels) * typical * typical;
    for (Index first = 0; first < length; ++first) {
      double excess = 0;
      for (Index i = 0; i < kStrainedPlanes; ++i) excess += excesses[wrap(first + i, length)];
      if (excess > bar) worst = std::max(worst, excess);
    }
  }
  const double misfit = worst / (2 * static_cast<double>(context.problem.grid.count()));
  return kAbsorbedOverLeft * std::sqrt(misfit / fit.fit().rest_energy);
}

double doubt_of_hidden_planes(const Candidate& fit, const PixelGrid& grid,
                              const std::vector<Plane>& planes) {
  const auto follows_another = [&](const Plane& plane) {
    return std::any_of(planes.begin(), planes.end(), [&](const Plane& other) {
      return other.axis == plane.axis &&
             wrap(other.index + 1, grid.length(other.axis)) == plane.index;
    });
  };
  const auto waves =
      static_cast<double>(std::count_if(planes.begin(), planes.end(), follows_another));
  return std::sqrt(kElementsInHiddenWave * waves / static_cast<double>(fit.estimate.free_elements));
}

double doubt_of_saturation(const Context& context, const Candidate& fit, double ceiling,
                           std::vector<double> models) {
  const double share =
      static_cast<double>(models.size()) / static_cast<double>(context.problem.grid.count());
  if (fit.fits() || !(median(std::move(models)) < kShortOfCeiling * ceiling)) return 0;
  return std::sqrt(share * ceiling / fit.fit().rest_energy);
}

}  // namespace fastphase
