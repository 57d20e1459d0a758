#pragma once

#include <pybind11/pybind11.h>

namespace fastphase::bindings {

/// Adds the Engine class, for the device that this module is linked with.
void bind_engine(pybind11::module_& module);

}  // namespace fastphase::bindings
