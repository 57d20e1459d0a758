#include "core/machine.hpp"
#include "cpu/device.hpp"
#include "kernels/factory.hpp"

namespace fastphase {

std::unique_ptr<Backend> make_backend(const Problem& problem, Arithmetic arithmetic,
                                      int /*device*/) {
  require_memory(memory_needed(problem, arithmetic), memory_limit(),
                 "y of " + to_text(static_cast<double>(problem.grid.count())) + " pixels");
  return kernels::backend_for<cpu::Device>(problem, arithmetic, problem.options.threads);
}

}  // namespace fastphase
