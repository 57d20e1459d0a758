// The direct estimate, in one fused transform, and the passes on either side of it.
//
// Off axis, frame = flat + 2 Re(S fringes) + |S|^2 / a^2 for a reference a, and the "wave" is S.
// With the sample's own beam as the reference it is the field itself.
#pragma once

#include "hologram/spectrum.hpp"

namespace fastphase::hologram {

/// How the sample's own intensity shows in an off-axis frame.
struct SelfInterference {
  double gain = 0;         ///< 1 / a^2; or 0 if the frame does not show it.
  double leak = 0;         ///< The root mean square of what it adds to the wave.
  double unexplained = 0;  ///< The variance beside the sidebands that it leaves, noise included.
};

class Direct {
 public:
  Direct(Grid<float>& grid, const Sideband& sideband, bool self_referenced);

  /// The sideband filter off axis, and otherwise the Schwarz transform. Returns the mean of
  /// |wave|^2.
  double estimate(const Exposure& frame, Value* wave);
  /// From the spectra of the frame, as it is, and of the wave's intensity.
  [[nodiscard]] SelfInterference self_interference(const Spectrum& frame,
                                                   const Spectrum& own) const;
  /// Turns the wave into the field in place: with its curvature, and times `scale` and any
  /// `factors`. Returns the residual of a frame of flat + 2 Re(S fringes) + gain |S|^2.
  double finish(const Exposure& frame, Value* wave, double gain, double scale,
                const Value* factors);

  [[nodiscard]] const Fringes& fringes() const { return fringes_; }

 private:
  Grid<float>* grid_;
  Sideband sideband_;
  bool self_referenced_;
  Fringes fringes_;
  // Squared distances from the sideband's middle and from its twin's, along each axis.
  std::array<std::vector<float>, 2> from_middle_;
  std::array<std::vector<float>, 2> from_twin_;
};

}  // namespace fastphase::hologram
