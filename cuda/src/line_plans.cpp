#include "line_plans.hpp"

#include <stdexcept>
#include <string>

#include "core/math.hpp"
#include "fastphase/fastphase.hpp"

namespace fastphase::cuda {
namespace {

// The batch depends on where the spot is, so a long run would collect plans without end.
constexpr std::size_t kMostPlans = 48;

static_assert(sizeof(cufftComplex) == sizeof(Complex<float>));
static_assert(sizeof(cufftDoubleComplex) == sizeof(Complex<double>));
static_assert(CUFFT_FORWARD == -1 && CUFFT_INVERSE == 1, "the signs of the exponent");

void check_cufft(cufftResult status, const char* call) {
  if (status == CUFFT_SUCCESS) return;
  if (status == CUFFT_ALLOC_FAILED) check(cudaErrorMemoryAllocation, call);
  throw std::runtime_error(std::string(call) + " failed with cuFFT status " +
                           std::to_string(status));
}

}  // namespace

template <class Real>
void LinePlans<Real>::Destroy::operator()(const cufftHandle* handle) const {
  const CurrentGpu current(gpu, std::nothrow);
  // This fails only for a handle that is no plan, and a destructor could not report it.
  static_cast<void>(cufftDestroy(*handle));
  delete handle;
}

template <class Real>
typename LinePlans<Real>::Plan LinePlans<Real>::make(const Batch& batch) {
  const Destroy destroy{current_gpu()};
  auto handle = std::make_unique<cufftHandle>();
  check_cufft(cufftCreate(handle.get()), "cufftCreate");
  Plan plan{{handle.release(), destroy}};
  // Plans run one at a time, so they share one work area.
  check_cufft(cufftSetAutoAllocation(*plan.handle, 0), "cufftSetAutoAllocation");

  long long length = batch.length;
  const auto stride = [&](LineOrder side) { return batch.order == side ? batch.lines : 1; };
  const auto distance = [&](LineOrder side) { return batch.order == side ? 1 : batch.length; };
  // With null embeddings cuFFT would ignore the strides and distances.
  check_cufft(cufftMakePlanMany64(
                  *plan.handle, 1, &length, &length, stride(LineOrder::FromInterleaved),
                  distance(LineOrder::FromInterleaved), &length, stride(LineOrder::ToInterleaved),
                  distance(LineOrder::ToInterleaved), math::kIsFloat<Real> ? CUFFT_C2C : CUFFT_Z2Z,
                  batch.lines, &plan.work_bytes),
              "cufftMakePlanMany64");
  return plan;
}

template <class Real>
void LinePlans<Real>::execute(const Batch& batch, int direction, DevicePtr<Complex<Real>> in,
                              DevicePtr<Complex<Real>> out, Storage& work_area,
                              cudaStream_t stream) {
  const std::tuple key{batch.length, batch.lines, batch.order};
  auto found = plans_.find(key);
  if (found == plans_.end()) {
    if (plans_.size() >= kMostPlans) {
      check(cudaStreamSynchronize(stream), "cudaStreamSynchronize");
      plans_.clear();
    }
    found = plans_.emplace(key, make(batch)).first;
  }
  const cufftHandle plan = *found->second.handle;
  void* area = work_area.reserve(larger(found->second.work_bytes, std::size_t{1}));
  check_cufft(cufftSetWorkArea(plan, area), "cufftSetWorkArea");
  check_cufft(cufftSetStream(plan, stream), "cufftSetStream");
  if constexpr (math::kIsFloat<Real>) {
    check_cufft(cufftExecC2C(plan, reinterpret_cast<cufftComplex*>(in.address()),
                             reinterpret_cast<cufftComplex*>(out.address()), direction),
                "cufftExecC2C");
  } else {
    check_cufft(cufftExecZ2Z(plan, reinterpret_cast<cufftDoubleComplex*>(in.address()),
                             reinterpret_cast<cufftDoubleComplex*>(out.address()), direction),
                "cufftExecZ2Z");
  }
}

template class LinePlans<float>;
template class LinePlans<double>;

}  // namespace fastphase::cuda
