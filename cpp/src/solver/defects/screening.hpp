// Finds bad pixels from y alone: those that would ruin a first estimate, or that a fit would
// absorb.
#pragma once

#include "solver/context.hpp"
#include "solver/host/pixel_grid.hpp"

namespace fastphase {

struct Suspects {
  std::vector<Index> certain;  ///< No fit can clear these.
  std::vector<Index> pixels;
  std::vector<Plane> planes;
  double ceiling = 0;  ///< The value of pixels that light has saturated, or 0.

  [[nodiscard]] bool empty() const { return certain.empty() && pixels.empty() && planes.empty(); }
};

/// A quick look on the device. False if screening would find nothing.
bool worth_screening(const Context& context);

/// `y` is in the caller's order and units, and NaN where unmeasured.
Suspects screen(const PixelGrid& grid, std::vector<double> y);

}  // namespace fastphase
