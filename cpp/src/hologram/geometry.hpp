// Finds a hologram's sideband from the frame alone.
#pragma once

#include "fastphase/hologram.hpp"
#include "hologram/power_map.hpp"

namespace fastphase::hologram {

struct Sight {
  const Grid<float>& grid;
  const float* pixels;
  const std::vector<Value>& spectrum;
  const PowerMap& map;
};

/// Keeps what the options give. Nothing if the frame shows no fringes.
std::optional<Sideband> find_sideband(const Sight& frame, const Options& options);

}  // namespace fastphase::hologram
