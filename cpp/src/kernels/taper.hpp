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
  device.for_each_row(window.size, [=] FP_KERNEL(Index row) {
    const Dims first = window.size.row_start(row) - window.origin;
    double outer = 1;
    for (int axis = 0; axis < first.rank - 1; ++axis) {
      outer *= parzen(std::fabs(static_cast<double>(first[axis])) /
                      static_cast<double>(window.origin[axis] + 1));
    }
    const Index start = row * window.size.last();
    const auto middle = static_cast<int>(window.origin.last());
    const T kept = symmetrize ? 0 : 1;
    return [=](Index j) {
      const double along =
          std::fabs(static_cast<double>(static_cast<int>(j) - middle)) / (middle + 1);
      const Complex<T> lag = lags[start + j];
      store(lags[start + j],
            static_cast<T>(outer * parzen(along)) * Complex<T>{lag.re, kept * lag.im});
    };
  });
}

}  // namespace fastphase::kernels
