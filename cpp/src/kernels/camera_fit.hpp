// Fits the camera's background and blur. They are eliminated: set to their best values at every x.
#pragma once

#include "kernels/blur.hpp"

namespace fastphase::kernels {

template <class Device, class Real, class Fast>
class CameraFit {
 public:
  using Space = Workspace<Device, Real, Fast>;

  CameraFit(Space& space, BlurKernels<Device, Real, Fast>& blur) : space_(space), blur_(blur) {}

  /// A likelihood's weights depend on the background, so that takes a few of Newton's steps.
  template <class T, bool Poisson>
  void fit_background(const Observation& y, const Variance& variance, Estimate& seen) {
    constexpr int kMostSteps = Poisson ? 8 : 1;
    constexpr double kNegligibleGain = 1e-4;
    const auto data = Space::pixels_of(y);
    for (int step = 0; step < kMostSteps; ++step) {
      const PixelCost<T, Fast, Poisson> pixel(seen, variance);
      const auto [excess, weight, cost] = space_.template transform<T>().template forward<3>(
          Space::values_of(seen), seen.box, [=] FP_KERNEL(Bin bin, Complex<T>& value) {
            const auto terms = pixel({value.re, value.im}, static_cast<T>(data[bin.index]));
            return Sums<3>{terms.weight * terms.residual, terms.weight, terms.cost};
          });
      seen.background -= excess / weight;
      if (!(excess * excess / weight > kNegligibleGain * cost)) break;
    }
  }

  /// Gauss-Newton steps in the blur's variance and, if that is fitted too, the background. Returns
  /// the part of the blur's effect that a background can stand in for.
  template <bool Poisson>
  double fit_blur(const Observation& y, const Variance& variance, Estimate& lags) {
    constexpr int kMostSteps = 6;
    constexpr double kSettled = 1e-2;
    const bool with_background = space_.problem.options.fit_background;
    const auto data = Space::pixels_of(y);
    double flat_part = 0;
    double first_change = 0;
    for (int step = 0; step < kMostSteps; ++step) {
      const Estimate seen = blur_.tapered(lags, lags.blur, true);
      const PixelCost<Real, Fast, Poisson> pixel(seen, variance);
      const auto [pull, stiffness, slopes, excess, weight] =
          space_.template transform<Real>().template forward<5>(
              Space::values_of(seen), seen.box, [=] FP_KERNEL(Bin bin, Complex<Real>& value) {
                const auto terms = pixel({value.re, 0}, data[bin.index]);
                const Real weighted = terms.weight * value.im;
                return Sums<5>{weighted * terms.residual, weighted * value.im, weighted,
                               terms.weight * terms.residual, terms.weight};
              });
      flat_part = with_background ? slopes / weight : 0;
      const double wanted = ((flat_part * excess) - pull) / (stiffness - (flat_part * slopes));
      if (!std::isfinite(wanted)) break;
      const double change = std::clamp(lags.blur + wanted, 0.0, Problem::widest_blur()) - lags.blur;
      lags.blur += change;
      if (with_background) lags.background -= (excess / weight) + (flat_part * change);
      if (step == 0) first_change = change;
      if (std::fabs(change) <= kSettled * std::fabs(first_change)) break;
    }
    return flat_part;
  }

  /// For a parameter that adds `flat` plus `slope` times the spectrum's imaginary part to a pixel.
  template <bool Poisson>
  Eliminated linearize(const Observation& y, const Variance& variance, const Estimate& seen,
                       Fast flat, Fast slope) {
    const PixelCost<Fast, Fast, Poisson> pixel(seen, variance);
    const auto data = Space::pixels_of(y);
    const auto pixels = static_cast<double>(space_.pixels());
    const auto inverse = static_cast<Fast>(1 / pixels);
    Eliminated found;
    const auto [stiffness] = space_.template transform<Fast>().template apply<1>(
        Space::values_of(seen), seen.box,
        [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
          const auto terms = pixel({value.re, value.im}, static_cast<Fast>(data[bin.index]));
          const Fast effect = flat + (slope * value.im);
          store(value, (inverse * terms.weight * effect) * pixel.model.field({value.re, value.im}));
          return Sums<1>{terms.weight * effect * effect};
        },
        space_.renew(found.coupling, seen.elements()), seen.box);
    found.curvature = stiffness / (2 * pixels);
    return found;
  }

 private:
  Space& space_;
  BlurKernels<Device, Real, Fast>& blur_;
};

}  // namespace fastphase::kernels
