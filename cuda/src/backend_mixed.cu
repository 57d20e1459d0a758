#include "kernels/device_backend.hpp"
#include "transform.hpp"

namespace fastphase::kernels {

template std::unique_ptr<Backend> make_device_backend<cuda::Device, double, float>(const Problem&,
                                                                                   int);

}  // namespace fastphase::kernels
