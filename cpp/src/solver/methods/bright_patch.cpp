#include "solver/methods/bright_patch.hpp"

#include <algorithm>

#include "core/math.hpp"
#include "solver/host/taps.hpp"

namespace fastphase {
namespace {

// Refinement copes with this share of the bright pixels outside the crop.
constexpr double kShareLeftOut = 0.05;
// The crop's edge rings through the coarse object, which a shorter axis could not absorb.
constexpr Index kShortestCrop = 64;
// A crop is worth solving if y has this many times its pixels. One that only passes the object on
// must be smaller than that.
constexpr Index kLeastSaving = 3;
constexpr Index kLeastSavingOnTheWay = 8;

double zoom(const Crop& from, const Crop& to, int axis) {
  return static_cast<double>(to.grid[axis]) / static_cast<double>(from.grid[axis]);
}

Crop crop_to(const Crop& whole, const Dims& grid) {
  Crop crop{grid, whole.peak, whole.box};
  for (int axis = 0; axis < grid.rank; ++axis) {
    const auto coarse = [&](Index elements) {
      return std::lround(zoom(whole, crop, axis) * static_cast<double>(elements));
    };
    const Index before = whole.box.origin[axis];
    crop.box.origin[axis] = coarse(before);
    crop.box.size[axis] = coarse(before) + 1 + coarse(whole.box.size[axis] - 1 - before);
  }
  return crop;
}

/// Catmull and Rom's cubic, at a distance of less than 2.
double cubic(double distance) {
  const double d = std::fabs(distance);
  return d < 1 ? 1 + (d * d * ((1.5 * d) - 2.5)) : 0.5 * (1 - d) * (2 - d) * (2 - d);
}

}  // namespace

std::vector<Crop> crops_of_bright_patch(const Problem& problem, const std::vector<double>& y,
                                        const Window& box, double bar, std::size_t fewest) {
  std::vector<Index> bright;
  for (Index i = 0; i < problem.grid.count(); ++i) {
    if (y[i] > bar) bright.push_back(i);
  }
  if (bright.size() < fewest) return {};
  const auto dimmer = [&](Index a, Index b) { return y[a] < y[b]; };
  const Crop whole{problem.grid,
                   problem.grid.unflatten(*std::max_element(bright.begin(), bright.end(), dimmer)),
                   box};

  Dims grid = whole.grid;
  for (int axis = 0; axis < grid.rank; ++axis) {
    const Index length = whole.grid[axis];
    std::vector<Index> distances;
    distances.reserve(bright.size());
    for (const Index i : bright) {
      const Index ahead = wrap(whole.grid.unflatten(i)[axis] - whole.peak[axis], length);
      distances.push_back(std::min(ahead, length - ahead));
    }
    const auto reach = distances.end() - 1 -
                       static_cast<Index>(kShareLeftOut * static_cast<double>(distances.size()));
    std::nth_element(distances.begin(), reach, distances.end());
    Index needed = kShortestCrop;
    while (needed < 2 * *reach) needed *= 2;
    grid[axis] = std::min(needed, length);
  }

  std::vector<Crop> crops;
  while ((crops.empty() ? kLeastSaving : kLeastSavingOnTheWay) * grid.count() <=
         whole.grid.count()) {
    crops.push_back(crop_to(whole, grid));
    for (int axis = 0; axis < grid.rank; ++axis)
      grid[axis] = std::min(2 * grid[axis], whole.grid[axis]);
  }
  return crops;
}

std::vector<std::complex<double>> carried(std::vector<std::complex<double>> rest, const Crop& from,
                                          const Crop& to) {
  Dims shape = from.box.size;
  for (int axis = shape.rank - 1; axis >= 0; --axis) {
    const double step = zoom(to, from, axis);
    const double turns =
        static_cast<double>(from.peak[axis] - to.peak[axis]) / static_cast<double>(to.grid[axis]);
    Taps<std::complex<double>> taps(to.box.size[axis]);
    for (Index i = 0; i < to.box.size[axis]; ++i) {
      const auto offset = static_cast<double>(i - to.box.origin[axis]);
      const double place = (step * offset) + static_cast<double>(from.box.origin[axis]);
      const std::complex<double> factor = std::polar(step, 2 * math::kPi * turns * offset);
      const auto below = static_cast<Index>(std::floor(place));
      for (Index k = below - 1; k <= below + 2; ++k) {
        taps[i].push_back({std::clamp(k, Index{0}, shape[axis] - 1),
                           cubic(place - static_cast<double>(k)) * factor});
      }
    }
    rest = filtered(rest, shape, axis, taps);
  }
  return rest;
}

std::vector<std::uint8_t> thinned(std::vector<std::uint8_t> roles, const Crop& whole,
                                  const Crop& to) {
  Dims shape = whole.box.size;
  for (int axis = 0; axis < shape.rank; ++axis) {
    Taps<std::uint8_t> taps(to.box.size[axis]);
    for (Index i = 0; i < to.box.size[axis]; ++i) {
      const double offset = zoom(to, whole, axis) * static_cast<double>(i - to.box.origin[axis]);
      taps[i] = {
          {std::clamp(whole.box.origin[axis] + std::lround(offset), Index{0}, shape[axis] - 1), 1}};
    }
    roles = filtered(roles, shape, axis, taps);
  }
  return roles;
}

}  // namespace fastphase
