// The outline of a sideband that has no peak: a round edge, or else a blob.
#pragma once

#include <optional>

#include "hologram/power_map.hpp"

namespace fastphase::hologram {

/// Energy is gathered over this many cells to each side, so that a diffuse sideband outweighs a
/// sensor's narrow lines.
constexpr Index kEnergyReach = 4;

/// The circle that best follows an edge. It holds `inside` or, with none, passes near zero.
Sideband best_circle(const PowerMap& map, std::optional<Place> inside, std::optional<double> pupil);

Sideband blob_about(const PowerMap& map, Place place);

/// The radius, up to about `most`, at which the power about a carrier drops as at a cliff.
std::optional<double> cliff_about(const PowerMap& map, Place carrier, double most);

}  // namespace fastphase::hologram
