// Off-axis holograms: from a camera frame to the complex field on the camera's grid.
//
// Frames are dense and row-major. Frequencies are in cycles a pixel, as (row, column). Errors are
// thrown as in fastphase.hpp.
#pragma once

#include <array>
#include <functional>

#include "fastphase/fastphase.hpp"

namespace fastphase::hologram {

using Frequency = std::array<double, 2>;

/// The slopes of the carrier across the frame, in cycles a pixel squared: of its row frequency
/// down the rows, of that along them, and of its column frequency along them.
using Curvature = std::array<double, 3>;

enum class Refine : std::uint8_t { Auto, Always, Never };

struct Options {
  /// The middle of the sideband. Unset, it is found, and of the two twins the one with a positive
  /// row frequency is taken; its negative gives the conjugate field.
  std::optional<Frequency> carrier{};
  std::optional<double> pupil{};  ///< The sideband's radius. Unset, it is found.
  /// The reference is the sample's own unscattered beam, and stays in the field.
  bool self_referenced = false;
  Refine refine = Refine::Auto;
  int threads = 0;  ///< 0: default_threads().
  /// Unset, it is found. It guides the filter and stays in the field, since a frame cannot tell it
  /// from a sample that is a lens. The carrier is then that in the frame's middle.
  std::optional<Curvature> curvature{};
  /// Called now and then during long work. It may throw, which abandons the frame.
  std::function<void()> poll{};
};

struct Result {
  Status status = Status::Failed;
  std::string message;
  double residual = 1;        ///< norm(model - frame) / norm(frame), over the measured pixels.
  double error_estimate = 1;  ///< Of the field, relative to its variation about its mean.
  double dominance = 0;       ///< The reference's amplitude over the sample's.
  double noise_level = 0;     ///< Of a pixel, in the frame's units.
  std::int64_t products = 0;  ///< The work of the refinement; 0 for the direct estimate.
  /// These are the plan's, unless the frame needed its own.
  Frequency carrier{};
  double pupil = 0;
  Curvature curvature{};
  double visibility = 0;  ///< The fringes' median contrast, where there are any.

  [[nodiscard]] bool trusted() const { return status == Status::NoiseLimited; }
};

/// Learns the geometry from one frame, and then reconstructs any number. Use it from one thread at
/// a time.
class FASTPHASE_API Plan {
 public:
  /// `empty` is a hologram with no sample, by whose field each field is divided. `valid` is
  /// non-zero at the measured pixels of every frame; those that are not finite are unmeasured too.
  Plan(const float* image, const Shape& shape, const Options& options = {},
       const float* empty = nullptr, const std::uint8_t* valid = nullptr);
  Plan(const Plan&) = delete;
  Plan& operator=(const Plan&) = delete;
  Plan(Plan&& other) noexcept;
  Plan& operator=(Plan&& other) noexcept;
  ~Plan();

  /// These are NaN if the first frame showed no fringes, and every result then fails.
  [[nodiscard]] Frequency carrier() const;
  [[nodiscard]] double pupil() const;
  [[nodiscard]] Curvature curvature() const;

  /// Adds a hologram with no sample. Their fields are averaged, so their fringes may shift.
  void add_empty(const float* empty);

  Result retrieve(const float* image, std::complex<float>* field);
  /// `valid` is set to 1 at the pixels that have fringes to give a phase, and to 0 elsewhere.
  Result retrieve(const float* image, std::complex<float>* field, std::uint8_t* valid);

 private:
  class State;
  std::unique_ptr<State> state_;
};

enum class Propagator : std::uint8_t {
  Auto,             ///< The first of these, as far as it is sampled well; then the second.
  AngularSpectrum,  ///< Exact, and keeps the pixel size.
  Fresnel,          ///< Paraxial; a pixel becomes wavelength * |distance| / (n * pixel_size) long.
};

/// Lengths are in any one unit.
struct Optics {
  double distance = 0;
  double wavelength = 0;
  double pixel_size = 0;
  Propagator method = Propagator::Auto;
  double pixel_width = 0;  ///< Along a row, if that differs from pixel_size.
};

/// Moves a field along the axis, in place, and returns the size of its pixels there. The phase that
/// a plane wave would gain is left out. Light that leaves the frame is lost.
FASTPHASE_API std::array<double, 2> propagate(std::complex<double>* field, const Shape& shape,
                                              const Optics& optics, int threads = 0);

}  // namespace fastphase::hologram
