// The few cuFFT calls that we make, on FFTW. Element j of batch b is at b * distance + j * stride.
#include <cuda_runtime_api.h>
#include <cufft.h>

#include "counters.hpp"
#include "cpu/buffer.hpp"
#include "cpu/fftw.hpp"
#include "machine.hpp"

namespace fastphase::emulation {
namespace {

struct Side {
  Index stride;
  Index distance;
};

struct Plan {
  Index length = 0;
  Index batch = 0;
  Side in{};
  Side out{};
  cufftType type = CUFFT_C2C;
  int gpu = 0;
  bool allocates = true;
  void* work_area = nullptr;
  cudaStream_t stream = nullptr;

  [[nodiscard]] std::size_t work_bytes() const { return 16 * length; }
  [[nodiscard]] Index span(const Side& side) const {
    return ((batch - 1) * side.distance) + ((length - 1) * side.stride) + 1;
  }
};

std::map<cufftHandle, Plan>& plans() {
  static auto* const all = new std::map<cufftHandle, Plan>;
  return *all;
}

template <class F>
cufftResult with_plan(cufftHandle handle, const F& use) {
  const std::scoped_lock lock(machine().mutex);
  const auto found = plans().find(handle);
  return found == plans().end() ? CUFFT_INVALID_PLAN : use(found->second);
}

template <class Real>
cufftResult execute(const Plan& plan, cufftType type, const Complex<Real>* in, Complex<Real>* out,
                    int direction) {
  if (plan.length == 0) return CUFFT_INVALID_PLAN;
  if (plan.type != type) return CUFFT_INVALID_TYPE;
  if (!plan.allocates && !machine().on_current_gpu(plan.work_area, plan.work_bytes())) {
    return CUFFT_NO_WORKSPACE;
  }
  const bool same_layout =
      plan.in.stride == plan.out.stride && plan.in.distance == plan.out.distance;
  if (!machine().on_current_gpu(in, plan.span(plan.in) * sizeof *in) ||
      !machine().on_current_gpu(out, plan.span(plan.out) * sizeof *out) ||
      (in == out && !same_layout)) {
    return CUFFT_INVALID_VALUE;
  }
  const cpu::FftwPlan<Real> fft(direction, plan.length);
  cpu::Buffer<Complex<Real>> before;
  cpu::Buffer<Complex<Real>> after;
  before.reserve(plan.length);
  after.reserve(plan.length);
  for (Index line = 0; line < plan.batch; ++line) {
    for (Index j = 0; j < plan.length; ++j) {
      before.get()[j] = in[(line * plan.in.distance) + (j * plan.in.stride)];
    }
    fft.execute(before.get(), after.get());
    for (Index j = 0; j < plan.length; ++j) {
      out[(line * plan.out.distance) + (j * plan.out.stride)] = after.get()[j];
    }
  }
  machine().elements_transformed += plan.batch * plan.length;
  ++machine().launches;
  if (counts_traffic) machine().traffic += 2 * plan.batch * plan.length * sizeof *in;
  machine().streams.insert(reinterpret_cast<std::uintptr_t>(plan.stream));
  return CUFFT_SUCCESS;
}

template <class Real>
cufftResult execute(cufftHandle handle, cufftType type, void* in, void* out, int direction) {
  return with_plan(handle, [&](const Plan& plan) {
    return execute(plan, type, static_cast<Complex<Real>*>(in), static_cast<Complex<Real>*>(out),
                   direction);
  });
}

}  // namespace
}  // namespace fastphase::emulation

using fastphase::emulation::execute;
using fastphase::emulation::machine;
using fastphase::emulation::Plan;
using fastphase::emulation::plans;
using fastphase::emulation::with_plan;

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name, readability-non-const-parameter)
cufftResult cufftCreate(cufftHandle* handle) {
  const std::scoped_lock lock(machine().mutex);
  *handle = static_cast<cufftHandle>(++machine().plans_made);
  static_cast<void>(cudaGetDevice(&(plans()[*handle] = {}).gpu));
  return CUFFT_SUCCESS;
}

cufftResult cufftDestroy(cufftHandle handle) {
  const std::scoped_lock lock(machine().mutex);
  int gpu = 0;
  static_cast<void>(cudaGetDevice(&gpu));
  if (plans().count(handle) == 1 && plans()[handle].gpu != gpu)
    ++machine().plans_destroyed_elsewhere;
  return plans().erase(handle) == 1 ? CUFFT_SUCCESS : CUFFT_INVALID_PLAN;
}

cufftResult cufftSetAutoAllocation(cufftHandle handle, int allocate) {
  return with_plan(handle, [&](Plan& plan) {
    plan.allocates = allocate != 0;
    return plan.length == 0 ? CUFFT_SUCCESS : CUFFT_INVALID_PLAN;
  });
}

cufftResult cufftSetWorkArea(cufftHandle handle, void* area) {
  return with_plan(handle, [&](Plan& plan) {
    plan.work_area = area;
    return CUFFT_SUCCESS;
  });
}

cufftResult cufftSetStream(cufftHandle handle, cudaStream_t stream) {
  return with_plan(handle, [&](Plan& plan) {
    plan.stream = stream;
    return CUFFT_SUCCESS;
  });
}

cufftResult cufftMakePlanMany64(cufftHandle handle, int rank, long long* n, long long* inembed,
                                long long istride, long long idist, long long* onembed,
                                long long ostride, long long odist, cufftType type, long long batch,
                                size_t* work_bytes) {
  return with_plan(handle, [&](Plan& plan) {
    if (rank != 1 || (type != CUFFT_C2C && type != CUFFT_Z2Z)) return CUFFT_NOT_SUPPORTED;
    if (*n < 1 || batch < 1) return CUFFT_INVALID_SIZE;
    plan.length = *n;
    plan.batch = batch;
    plan.type = type;
    plan.in = plan.out = {1, *n};
    if (inembed != nullptr && onembed != nullptr) {
      plan.in = {istride, idist};
      plan.out = {ostride, odist};
    }
    *work_bytes = plan.work_bytes();
    return CUFFT_SUCCESS;
  });
}

cufftResult cufftExecC2C(cufftHandle handle, cufftComplex* in, cufftComplex* out, int direction) {
  return execute<float>(handle, CUFFT_C2C, in, out, direction);
}

cufftResult cufftExecZ2Z(cufftHandle handle, cufftDoubleComplex* in, cufftDoubleComplex* out,
                         int direction) {
  return execute<double>(handle, CUFFT_Z2Z, in, out, direction);
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name, readability-non-const-parameter)
