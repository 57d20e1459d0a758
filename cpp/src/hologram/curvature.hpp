// How the fringes' frequency changes across a frame.
#pragma once

#include "hologram/grid.hpp"

namespace fastphase::hologram {

struct FrequencyFit {
  Sideband sideband;
  bool follows_ground =
      false;  ///< Most of the frame keeps to the fit's phase, over long distances.
};

/// Fits a plane to the local frequency of a wave. Its value in the middle comes back as the
/// carrier. The ground decides, since a sample's slopes count as outliers.
FrequencyFit fit_local_frequency(const Dims& shape, const Value* wave);

}  // namespace fastphase::hologram
