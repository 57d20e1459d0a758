// Resamples an array on the host, one axis at a time.
#pragma once

#include <utility>
#include <vector>

#include "core/dims.hpp"

namespace fastphase {

template <class T>
struct Tap {
  Index from;
  T weight;
};

/// For each index of a new axis, the old ones that it is a sum of.
template <class T>
using Taps = std::vector<std::vector<Tap<T>>>;

template <class T>
std::vector<T> filtered(const std::vector<T>& values, Dims& shape, int axis, const Taps<T>& taps) {
  const Index inner = shape.count(axis + 1, shape.rank);
  const Index old_length = std::exchange(shape[axis], static_cast<Index>(taps.size()));
  std::vector<T> out(shape.count());
  for (Index line = 0; line < shape.count(0, axis + 1); ++line) {
    for (const Tap<T>& tap : taps[line % shape[axis]]) {
      const T* source = values.data() + ((((line / shape[axis]) * old_length) + tap.from) * inner);
      T* target = out.data() + (line * inner);
      for (Index i = 0; i < inner; ++i) target[i] = target[i] + (tap.weight * source[i]);
    }
  }
  return out;
}

/// The part of a periodic array that lies about `center`, which becomes its index 0.
inline std::vector<double> cut_about(const std::vector<double>& values, Dims shape,
                                     const Dims& center, const Dims& size) {
  std::vector<double> part;
  for (int axis = 0; axis < size.rank; ++axis) {
    Taps<double> taps(size[axis]);
    for (Index i = 0; i < size[axis]; ++i) {
      const Index offset = 2 * i < size[axis] ? i : i - size[axis];
      taps[i] = {{wrap(center[axis] + offset, shape[axis]), 1}};
    }
    part = filtered(axis == 0 ? values : part, shape, axis, taps);
  }
  return part;
}

}  // namespace fastphase
