// The pointwise maths of the solver's cost, (1 / 4M) sum w r^2 with r = |X|^2 - y.
#pragma once

#include "kernels/workspace.hpp"

namespace fastphase::kernels {

/// One pixel's residual and weight; both are 0 where it is unmeasured. Weights only steer, so
/// they are computed in the fast precision, which also makes them the same in both.
template <class T, class Fast, bool Poisson>
struct PixelModel {
  T pedestal;
  T background;
  Fast slope;
  Fast offset;

  struct Misfit {
    T residual;
    Fast weight;
    T cost;
  };

  /// `value` is X and `stored` is y, each without the pedestal.
  FP_INLINE Misfit operator()(Complex<T> value, T stored) const {
    const bool measured = math::is_number(stored);
    const T model = (2 * pedestal * value.re) + abs2(value) + background;
    stored = measured ? stored : 0;
    if constexpr (Poisson) {
      // The deviance of counts shifted by offset / slope, which stands for any Gaussian noise.
      const T shift = static_cast<T>(offset / slope) + pedestal;
      stored = larger(stored, (T(0.1) * (shift - pedestal)) - shift);
      const T residual = measured ? model - stored : 0;
      const T counts = stored + shift;
      const Fast weight = 1 / variance_at(model);
      return {residual, measured ? weight : 0,
              2 * counts / static_cast<T>(slope) * math::log1p_deficit(residual / counts)};
    } else {
      const T residual = measured ? model - stored : 0;
      const Fast weight = 1 / variance_at(stored);
      return {residual, measured ? weight : 0, static_cast<T>(weight) * residual * residual};
    }
  }

  [[nodiscard]] FP_INLINE Fast variance_at(T stored) const {
    return (slope * larger(static_cast<Fast>(pedestal) + static_cast<Fast>(stored), Fast(0))) +
           offset;
  }
};

}  // namespace fastphase::kernels
