// What a device's loops hand to kernels and get back from them.
#pragma once

#include <array>

#include "core/dims.hpp"

namespace fastphase {

/// K running totals; also the K terms that one element adds to them.
template <int K>
using Sums = std::array<double, K>;

/// Terms in a kernel's own precision. They are added up in it over short runs alone.
template <class T, int K>
using Terms = std::array<T, K>;

/// One element of a spectrum, which is stored as lines along axis 0.
struct Bin {
  Index index;
  Index line;
  Index position;
};

struct Minimum {
  double value;
  Index index;  ///< The first of equals.
};

}  // namespace fastphase
