// Hides, for a while, the parts of y where the rest outshines the spot.
#pragma once

#include "kernels/taper.hpp"

namespace fastphase::kernels {

template <class Device, class Real, class Fast>
class VeilKernels final : public Veil {
 public:
  explicit VeilKernels(Workspace<Device, Real, Fast>& space) : space_(space) {}

  void survey(double spot_level) override {
    Dims reach = space_.box.size;
    for (int axis = 0; axis < reach.rank; ++axis) reach[axis] = 3 * (reach[axis] - 1) / 4;
    const Window window = lags_within(reach);
    const auto lags = lags_.reserve(window.size.count());
    const auto data = space_.data.get();
    const auto whole = whole_.reserve(space_.pixels());
    const auto level = static_cast<Real>(spot_level - space_.pedestal);
    const auto factor = static_cast<Real>(1 / (spot_level * static_cast<double>(space_.pixels())));
    auto& transform = space_.template transform<Fast>();
    transform.backward(
        [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
          const Real stored = data[bin.index];
          whole[bin.index] = stored;
          const Real swing = math::is_number(stored) ? factor * std::fabs(stored - level) : 0;
          store(value, {static_cast<Fast>(swing), 0});
        },
        lags, window);
    taper_lags<Device, Fast>(space_.device, lags, window, false);
    const auto swings = swings_.reserve(space_.pixels());
    transform.forward(lags, window, [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
      swings[bin.index] = value.re;
    });
  }

  Index hide_above(double swing) override {
    constexpr Real kMissing = std::numeric_limits<Real>::quiet_NaN();
    const auto data = space_.data.get();
    const auto whole = whole_.get();
    const auto swings = swings_.get();
    return static_cast<Index>(
        space_.device.template sum<1>(space_.pixels(), [=] FP_KERNEL(Index i) {
          const bool hidden = swings[i] > swing;
          const Real stored = whole[i];
          data[i] = hidden ? kMissing : stored;
          return Sums<1>{hidden ? 1.0 : 0.0};
        })[0]);
  }

 private:
  Workspace<Device, Real, Fast>& space_;
  Buffer<Device, Complex<Fast>> lags_;
  Buffer<Device, Real> whole_;
  Buffer<Device, Fast> swings_;
};

}  // namespace fastphase::kernels
