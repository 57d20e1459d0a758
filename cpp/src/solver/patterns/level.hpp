// A pattern on a smaller grid. Binning narrows the object's field, and cropping widens its
// elements.
#pragma once

#include "core/problem.hpp"
#include "solver/patterns/fringes.hpp"
#include "values.hpp"

namespace fastphase {

struct Sampling {
  Dims grid;
  PerAxis binning{};  ///< The camera's pixels in one of the grid's.

  /// How many of the camera's pixels the grid spans, to which an element's side is inverse.
  [[nodiscard]] double span(int axis) const {
    return binning[axis] * static_cast<double>(grid[axis]);
  }
};

struct Level : Sampling {
  std::vector<double> y;  ///< With zero frequency at index 0, and NaN where unmeasured.
};

/// The whole of `y`, which is in the caller's order, on a grid that is no larger.
Level binned(const Problem& problem, std::vector<double> y, const Dims& grid);

Level cropped(const Level& level, const Dims& grid);

/// How far the pattern reaches, beyond which neighbouring pixels are unrelated.
Dims extent_of_signal(const Level& level);

/// The index of a box that an object on a level is centred on.
Dims middle_of(const Dims& box);

/// An object that is centred in its box, on another sampling and centred in `box`. Its spectrum
/// keeps its values, and is zero beyond the first sampling's.
Draft resampled(const Draft& x, const Sampling& from, const Sampling& to, const Dims& box);

}  // namespace fastphase
