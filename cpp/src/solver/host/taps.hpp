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
  T* target = out.data();
  for (Index outer = 0; outer < shape.count(0, axis); ++outer) {
    for (const auto& sum : taps) {
      for (const Tap<T>& tap : sum) {
        const T* source = values.data() + (((outer * old_length) + tap.from) * inner);
        for (Index i = 0; i < inner; ++i) target[i] = target[i] + (tap.weight * source[i]);
      }
      target += inner;
    }
  }
  return out;
}

}  // namespace fastphase
