// A sideband's power and that of all else, ring by ring about its carrier. This chooses the pupil,
// and says what the filter loses and what it lets in.
#pragma once

#include "hologram/power_map.hpp"

namespace fastphase::hologram {

/// Mean squares, in units of the frame's mean.
struct Balance {
  double noise = 0;         ///< The variance of a pixel.
  double signal = 0;        ///< The sideband within the pupil.
  double interference = 0;  ///< All else there: noise, the sample's own intensity and the twin.
  double cut_off = 0;       ///< The sideband beyond the pupil.
  double reach = 0;         ///< The radius at which the sideband ends.
};

class Profile {
 public:
  /// Rings end at `limit`. The sideband's pupil may be a guess. One with a peak is taken to be
  /// even about it, whereas a diffuse object may be brighter on any side.
  Profile(const PowerMap& map, const Sideband& sideband, double sweep, double limit, bool has_peak);

  /// The radius up to which a ring adds more detail than it does error.
  [[nodiscard]] double best_pupil() const;
  [[nodiscard]] Balance balance(double pupil) const;

 private:
  struct Ring {
    double signal = 0;
    double interference = 0;
  };

  void drop_what_lies_apart();

  double width_;
  double noise_;
  std::vector<Ring> rings_;
};

}  // namespace fastphase::hologram
