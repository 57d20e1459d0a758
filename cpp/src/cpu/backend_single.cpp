#include "cpu/transform.hpp"
#include "kernels/device_backend.hpp"

namespace fastphase::kernels {

template std::unique_ptr<Backend> make_device_backend<cpu::Device, float, float>(const Problem&,
                                                                                 int);

}  // namespace fastphase::kernels
