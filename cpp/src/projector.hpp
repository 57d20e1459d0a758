// What the search asks of a device: projections and transforms on one level's grid, in single
// precision. Objects come from the host and go back to it, so any projector can take any start.
#pragma once

#include <memory>
#include <vector>

#include "backend.hpp"
#include "core/complex.hpp"

namespace fastphase {

/// A complex number for each element of a grid, or for each pixel of its spectrum.
using Wave = std::vector<Complex<float>>;

/// What lies between an object's far field and the intensity that is recorded.
struct Camera {
  double background = 0;
  double blur = 0;  ///< A Gaussian's variance, in the camera's pixels.
};

/// One level's measurement. Spectra have axis 0 last, and each axis in the device's order.
struct Target {
  std::vector<float> amplitudes;  ///< NaN where unmeasured.
  /// Along each axis in turn, pi times each lag over the camera's frame. Empty: there is no blur.
  std::vector<double> lag_angles{};
  bool pixel_blur = false;  ///< The blur is a pixel's area, and no Gaussian.
  bool fits_background = false;
  bool fits_blur = false;
  double most_background = 0;
  double most_blur = 0;
  /// The direction of a real value at each element. Empty: the object is complex.
  Wave real_axis{};
  bool nonnegative = false;
};

/// Sums over the pixels, of a unitary transform.
struct Mismatch {
  double amplitudes = 0;   ///< The squared differences from the measured ones.
  double intensities = 0;  ///< The same of their squares.
  double hidden = 0;       ///< The light that falls on unmeasured pixels.
};

/// Some steps of one method.
struct Pass {
  Method method = Method::Raar;  ///< HIO, RAAR, or error reduction, which also fits the camera.
  double feedback = 0;           ///< For error reduction, its momentum.
  Index steps = 0;
  /// Each step moves an element towards each neighbour by at most this much, which favours objects
  /// of small total variation.
  double smoothing = 0;
};

class Projector : public Component {
 public:
  [[nodiscard]] virtual Index frequency_at(Index length, Index position) const = 0;

  /// The target must outlive its use.
  virtual void aim(const Target& target) = 0;
  virtual void begin(const Wave& field) = 0;
  virtual void confine(const std::vector<std::uint8_t>& support) = 0;
  virtual void run(const Pass& pass, Camera& camera) = 0;
  /// The last projection onto the measurement.
  virtual void fetch_projected(Wave& out) = 0;
  /// The field itself, which after error reduction is an object in the support.
  virtual void fetch_field(Wave& out) = 0;
  virtual Mismatch measure(const Camera& camera) = 0;

  /// Unitary transforms, in place.
  virtual void to_spectrum(Wave& values) = 0;
  virtual void to_object(Wave& values) = 0;
};

/// Defined by whichever device is linked.
std::unique_ptr<Projector> make_projector(const Dims& grid, int threads, int device);

}  // namespace fastphase
