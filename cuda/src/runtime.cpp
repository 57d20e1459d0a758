#include "runtime.hpp"

#include <cuda.h>

#include <stdexcept>
#include <string>

#include "fastphase/fastphase.hpp"

namespace fastphase::cuda {
namespace {

// A destructor cannot throw. The error is cleared so that it is not blamed on the next call; one
// that matters is sticky, and that call reports it anyway.
void discard(cudaError_t status) {
  if (status != cudaSuccess) static_cast<void>(cudaGetLastError());
}

/// The driver is not linked, so that the module loads without one. Null if it lacks the call.
template <class Function>
Function* driver_call(const char* name) noexcept {
  void* found = nullptr;
  discard(
      cudaGetDriverEntryPointByVersion(name, &found, CUDART_VERSION, cudaEnableDefault, nullptr));
  return reinterpret_cast<Function*>(found);
}

void* current_context() noexcept {
  static const auto get = driver_call<decltype(cuCtxGetCurrent)>("cuCtxGetCurrent");
  CUcontext context = nullptr;
  return get != nullptr && get(&context) == CUDA_SUCCESS ? context : nullptr;
}

}  // namespace

void check(cudaError_t status, const char* call) {
  if (status == cudaSuccess) return;
  discard(status);
  if (status == cudaErrorMemoryAllocation) {
    throw OutOfMemory(std::string("the GPU is out of memory (") + call +
                      "). Free some and try again, or use single precision");
  }
  throw std::runtime_error(std::string(call) + " failed: " + cudaGetErrorString(status));
}

void require_gpu(int index) {
  int driver = 0;
  check(cudaDriverGetVersion(&driver), "cudaDriverGetVersion");
  if (driver == 0) {
    throw std::runtime_error(
        "no NVIDIA driver was found, so there is no GPU to run on; install one, or use "
        "device=\"cpu\"");
  }
  int count = 0;
  const cudaError_t status = cudaGetDeviceCount(&count);
  if (status == cudaErrorInsufficientDriver) {
    discard(status);
    throw std::runtime_error("the NVIDIA driver serves CUDA " + std::to_string(driver / 1000) +
                             ", but this build needs " + std::to_string(CUDART_VERSION / 1000) +
                             "; update the driver");
  }
  if (status == cudaErrorNoDevice) {
    discard(status);
    throw std::runtime_error("the NVIDIA driver finds no GPU; check CUDA_VISIBLE_DEVICES");
  }
  check(status, "cudaGetDeviceCount");
  if (index >= count) {
    throw std::runtime_error("there is no GPU " + std::to_string(index) + ": the driver finds " +
                             std::to_string(count) + ", numbered from 0");
  }
}

double gpu_memory(int index) {
  require_gpu(index);
  const CurrentGpu current(index);
  std::size_t free = 0;
  std::size_t total = 0;
  check(cudaMemGetInfo(&free, &total), "cudaMemGetInfo");
  return static_cast<double>(total);
}

int current_gpu() {
  int index = 0;
  check(cudaGetDevice(&index), "cudaGetDevice");
  return index;
}

CurrentGpu::CurrentGpu(int index) : previous_(current_context()) {
  check(cudaSetDevice(index), "cudaSetDevice");
}

CurrentGpu::CurrentGpu(int index, std::nothrow_t /*tag*/) noexcept : previous_(current_context()) {
  discard(cudaSetDevice(index));
}

CurrentGpu::~CurrentGpu() {
  static const auto set = driver_call<decltype(cuCtxSetCurrent)>("cuCtxSetCurrent");
  if (set != nullptr) static_cast<void>(set(static_cast<CUcontext>(previous_)));
}

void Storage::Release::operator()(void* block) const {
  const CurrentGpu current(gpu, std::nothrow);
  discard(cudaFree(block));
}

void* Storage::reserve(std::size_t bytes) {
  if (bytes <= capacity_) return get();
  block_.reset();
  capacity_ = 0;
  const Release release{current_gpu()};
  void* block = nullptr;
  check(cudaMalloc(&block, bytes), "cudaMalloc");
  block_ = {block, release};
  capacity_ = bytes;
  return block;
}

}  // namespace fastphase::cuda
