#include "core/machine.hpp"
#include "core/thread_pool.hpp"
#include "cpu/fftw.hpp"
#include "cpu/simd.hpp"
#include "engine.hpp"
#include "fastphase/fastphase.hpp"
#include "hologram.hpp"

PYBIND11_MODULE(_core, module) {
  namespace cpu = fastphase::cpu;
  fastphase::bindings::bind_engine(module);
  fastphase::bindings::bind_hologram(module);
  module.def("default_threads", &fastphase::default_threads);
  module.def("memory_limit", &fastphase::memory_limit);
  module.def("take_shared_seconds", &fastphase::ThreadPool::take_shared_seconds);
  module.def("fftw_version", &cpu::library_version);
  module.def("instruction_set", [] { return cpu::name(cpu::instruction_set()); });
}
