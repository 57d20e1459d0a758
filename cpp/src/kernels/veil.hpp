// Hides the parts of y where the rest outshines the spot.
#pragma once

#include "kernels/taper.hpp"

namespace fastphase::kernels {

template <class Device, class Real, class Fast>
class VeilKernels final : public Veil {
 public:
  using Space = Workspace<Device, Real, Fast>;

  explicit VeilKernels(Space& space) : space_(space) {}

  PixelMap survey(const Observation& y, const Dims& reach, double spot_level) override {
    const Window window = lags_within(reach);
    Block block;
    const auto lags = space_.template renew<Complex<Fast>>(block, window.size.count());
    const auto data = Space::pixels_of(y);
    const auto level = static_cast<Real>(spot_level - y.pedestal);
    const auto factor = static_cast<Real>(1 / (spot_level * static_cast<double>(space_.pixels())));
    auto& transform = space_.template transform<Fast>();
    transform.backward(
        [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
          const Real stored = data[bin.index];
          const Real swing = math::is_number(stored) ? factor * std::fabs(stored - level) : 0;
          store(value, {static_cast<Fast>(swing), 0});
        },
        lags, window);
    taper_lags<Device, Fast>(space_.device, lags, window, false);
    PixelMap map;
    const auto swings = space_.template renew<Fast>(map.values, space_.pixels());
    transform.forward(lags, window, [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
      swings[bin.index] = value.re;
    });
    return map;
  }

  double typical(const PixelMap& map) override {
    // Blurring in the fast precision may leave a swing at or below zero.
    constexpr Fast kLeast = Fast(1e-9);
    const auto swings = Space::template view<Fast>(map.values);
    const auto [logs] = space_.device.template sum<1>(space_.pixels(), [=] FP_KERNEL(Index i) {
      return Sums<1>{math::log(larger(swings[i], kLeast))};
    });
    return std::exp(logs / static_cast<double>(space_.pixels()));
  }

  Observation hide_above(const Observation& y, const PixelMap& map, double swing) override {
    constexpr Real kMissing = std::numeric_limits<Real>::quiet_NaN();
    Observation veiled = y;
    const auto whole = Space::pixels_of(y);
    const auto data = space_.template renew<Real>(veiled.pixels, space_.pixels());
    const auto swings = Space::template view<Fast>(map.values);
    veiled.measured =
        static_cast<Index>(space_.device.template sum<1>(space_.pixels(), [=] FP_KERNEL(Index i) {
          const Real stored = whole[i];
          const Real shown = swings[i] > swing ? kMissing : stored;
          data[i] = shown;
          return Sums<1>{math::is_number(shown) ? 1.0 : 0.0};
        })[0]);
    return veiled;
  }

 private:
  Space& space_;
};

}  // namespace fastphase::kernels
