// Blurs a spectrum by tapering its lags.
#pragma once

#include "kernels/workspace.hpp"

namespace fastphase::kernels {

/// Parzen's window, whose transform is never negative.
FP_INLINE double parzen(double u) {
  return u < 0.5 ? 1 - (6 * u * u * (1 - u)) : 2 * (1 - u) * (1 - u) * (1 - u);
}

/// The lags up to `reach` either way.
inline Window lags_within(const Dims& reach) {
  return {reach + reach + filled(reach.rank, 1), reach};
}

/// `symmetrize` keeps real parts alone, which averages the spectrum with its mirror image.
template <class Device, class T>
void taper_lags(Device& device, Ptr<Device, Complex<T>> lags, Window window, bool symmetrize) {
  device.for_each_scalar(window.size.count(), 8, [=] FP_KERNEL(Index i) {
    const Dims lag = window.size.unflatten(i) - window.origin;
    double taper = 1;
    for (int axis = 0; axis < lag.rank; ++axis) {
      taper *= parzen(std::fabs(static_cast<double>(lag[axis])) /
                      static_cast<double>(window.origin[axis] + 1));
    }
    lags[i] = static_cast<T>(taper) * Complex<T>{lags[i].re, symmetrize ? 0 : lags[i].im};
  });
}

}  // namespace fastphase::kernels
