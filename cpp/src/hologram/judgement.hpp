// The verdict on a hologram's field.
#pragma once

#include "fastphase/hologram.hpp"
#include "hologram/grid.hpp"

namespace fastphase::hologram {

/// Sizes are root mean squares of the wave.
struct Findings {
  Sideband sideband;
  double size = 0;
  double contrast = 0;
  double error = 0;
  double leak = 0;  ///< What the sample's own intensity adds to the direct estimate.
  Index saturated = 0;
};

/// Fills in the status, the message and the error estimate.
Result judge(Result result, const Findings& findings, const Options& options);

Result without_fringes(const Options& options);

}  // namespace fastphase::hologram
