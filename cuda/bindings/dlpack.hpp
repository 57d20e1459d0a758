// Arrays on a GPU, shared with CuPy, PyTorch and JAX through DLPack.
#pragma once

#include <pybind11/pybind11.h>

namespace fastphase::bindings {

/// Adds the DeviceArray class.
void bind_device_array(pybind11::module_& module);

}  // namespace fastphase::bindings
