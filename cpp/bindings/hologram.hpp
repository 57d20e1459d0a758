// Holograms, which run on the CPU alone.
#pragma once

#include <pybind11/pybind11.h>

namespace fastphase::bindings {

void bind_hologram(pybind11::module_& module);

}  // namespace fastphase::bindings
