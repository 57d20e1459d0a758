// Finds a hologram's sideband from the frame alone: its carrier, its curvature and its pupil.
#pragma once

#include "fastphase/hologram.hpp"
#include "hologram/profile.hpp"

namespace fastphase::hologram {

struct Geometry {
  Sideband sideband;
  std::optional<Place> peak{};   ///< The highest bin, if the sideband has a peak.
  std::optional<Place> other{};  ///< A second carrier, at a right angle.

  [[nodiscard]] Geometry twin() const {
    return {sideband.twin(), peak ? std::optional(-*peak) : std::nullopt, other};
  }
  [[nodiscard]] Profile profile(const PowerMap& map, const Dims& shape) const;
};

/// Where the strongest sideband or its twin lies, to a few cells.
Place strongest(const PowerMap& map);

std::optional<Place> peak_near(const Spectrum& spectrum, const PowerMap& map, Place place);

/// Keeps what the options give. Nothing if the frame shows no fringes. `spectrum` is left as the
/// frame's with the curvature taken out, and `wave` is workspace.
std::optional<Geometry> find_geometry(const Exposure& frame, const Options& options,
                                      Spectrum& spectrum, Value* wave);

}  // namespace fastphase::hologram
