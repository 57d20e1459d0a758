// The verdict on a hologram's field.
#pragma once

#include "hologram/blocks.hpp"
#include "hologram/geometry.hpp"

namespace fastphase::hologram {

/// Sizes are root mean squares of the wave.
struct Findings {
  Geometry geometry;
  Exposure frame;
  Coverage coverage;
  Balance balance;
  double error = 0;
  double leak = 0;  ///< What the sample's own intensity adds to the direct estimate.
  double residual = 1;
  double dominance = 0;
  Index products = 0;
  bool followed = false;  ///< The frame did not suit the plan's geometry, and has its own.
};

Result judge(const Findings& findings, const Options& options);

Result without_fringes(const Sideband& sideband, const Options& options);

}  // namespace fastphase::hologram
