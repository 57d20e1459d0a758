#include "core/machine.hpp"
#include "kernels/factory.hpp"
#include "runtime.hpp"

namespace fastphase {
namespace cuda {
class Device;
}  // namespace cuda

std::unique_ptr<Backend> make_backend(const Problem& problem, Arithmetic arithmetic, int device) {
  // Unlike the CPU's, this transform holds whole spectra.
  const auto pixels = static_cast<double>(problem.grid.count());
  const double spectra = pixels * (arithmetic == Arithmetic::Single ? 8 : 24);
  require_memory(memory_needed(problem, arithmetic) + spectra, cuda::gpu_memory(device),
                 "on the GPU, y of " + to_text(pixels) + " pixels");
  return kernels::backend_for<cuda::Device>(problem, arithmetic, device);
}

}  // namespace fastphase
