#include "kernels/device_projector.hpp"

#include "cpu/transform.hpp"

namespace fastphase {

std::unique_ptr<Projector> make_projector(const Dims& grid, int threads, int /*device*/) {
  return std::make_unique<kernels::DeviceProjector<cpu::Device>>(grid, threads);
}

}  // namespace fastphase
