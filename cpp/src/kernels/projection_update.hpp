// The formulas that every run of projections shares: the update of the field, and the blur's taper.
#pragma once

#include "core/math.hpp"
#include "fastphase/fastphase.hpp"

namespace fastphase::kernels {

/// With g the field, p its projection onto the data and P that onto the constraints, the new field
/// is f + P(inner_field g + inner_data p), where f = field g + data p.
template <class T>
struct ProjectionUpdate {
  T field;
  T data;
  T inner_field;
  T inner_data;
  bool replace;  ///< HIO: take out of f the part that P keeps.

  static ProjectionUpdate of(Method method, T beta) {
    if (method == Method::Hio) return {1, -beta, 0, 1, true};
    if (method == Method::Raar) return {beta, 1 - (2 * beta), -beta, 2 * beta, false};
    return {0, 0, 0, 1, false};
  }
};

/// The factor by which a blur dims a lag along one axis, and the derivative of its logarithm by a
/// Gaussian's variance. `angle` is pi times the lag over the camera's frame.
inline Complex<double> lag_gain(double angle, bool pixel_area, double variance) {
  // The cap keeps products of gains from becoming denormal, which is slow.
  constexpr double kLeastExponent = -20;
  const double slope = -2 * angle * angle;
  const bool boxed = pixel_area && angle != 0;
  return {boxed ? std::sin(angle) / angle : std::exp(larger(slope * variance, kLeastExponent)),
          slope};
}

/// Multiplies lags by their gain times 1 + i slope. `table` holds lag_gain, axis after axis.
template <class Device, class Values>
void taper_lags(Device& device, const Dims& size, Values table, Values from, Values to) {
  device.for_each_row(size, [=] FP_KERNEL(Index row) {
    const Dims first = size.row_start(row);
    auto outer = table[0];
    outer = {1, 0};
    Index along = 0;
    for (int axis = 0; axis < size.rank - 1; along += size[axis++]) {
      outer = {outer.re * table[along + first[axis]].re, outer.im + table[along + first[axis]].im};
    }
    const Index start = row * size.last();
    return [=](Index j) {
      const decltype(outer) factor{1, outer.im + table[along + j].im};
      store(to[start + j], (outer.re * table[along + j].re) * (factor * from[start + j]));
    };
  });
}

}  // namespace fastphase::kernels
