#include "dlpack.hpp"
#include "engine.hpp"
#include "runtime.hpp"

PYBIND11_MODULE(_cuda, module) {
  fastphase::bindings::bind_engine(module);
  fastphase::bindings::bind_device_array(module);
  module.def("require_gpu", &fastphase::cuda::require_gpu);
}
