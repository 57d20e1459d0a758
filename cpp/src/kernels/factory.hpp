// Chooses a device's back end by arithmetic. Each is compiled in a file of its own, side by side.
#pragma once

#include "backend.hpp"

namespace fastphase::kernels {

/// Defined in device_backend.hpp.
template <class Device, class Real, class Fast>
std::unique_ptr<Backend> make_device_backend(const Problem& problem, int device_argument);

template <class Device>
std::unique_ptr<Backend> backend_for(const Problem& problem, Arithmetic arithmetic, int argument) {
  if (arithmetic == Arithmetic::Single) {
    return make_device_backend<Device, float, float>(problem, argument);
  }
  if (arithmetic == Arithmetic::Mixed) {
    return make_device_backend<Device, double, float>(problem, argument);
  }
  return make_device_backend<Device, double, double>(problem, argument);
}

}  // namespace fastphase::kernels
