#include "runtime.hpp"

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

CurrentGpu::CurrentGpu(int index) {
  check(cudaGetDevice(&previous_), "cudaGetDevice");
  check(cudaSetDevice(index), "cudaSetDevice");
}

CurrentGpu::~CurrentGpu() { discard(cudaSetDevice(previous_)); }

void Storage::Release::operator()(void* block) const { discard(cudaFree(block)); }

void* Storage::reserve(std::size_t bytes) {
  if (bytes <= capacity_) return get();
  block_.reset();
  capacity_ = 0;
  void* block = nullptr;
  check(cudaMalloc(&block, bytes), "cudaMalloc");
  block_.reset(block);
  capacity_ = bytes;
  return block;
}

}  // namespace fastphase::cuda
