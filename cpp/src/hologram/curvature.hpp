// How the fringes' frequency changes across a frame.
#pragma once

#include "hologram/grid.hpp"

namespace fastphase::hologram {

/// Fits a plane to the local frequency of a wave. Its value in the middle comes back as the
/// carrier. The ground decides, since a sample's slopes count as outliers.
Sideband fit_local_frequency(const Dims& shape, const Value* wave);

}  // namespace fastphase::hologram
