// The few calls of the CUDA runtime that we make, on host memory.
#include <cuda_runtime_api.h>

#include <cstdlib>
#include <cstring>

#include "machine.hpp"

namespace fastphase::emulation {
namespace {

int& current_gpu() {
  thread_local int index = 0;
  return index;
}

}  // namespace

Machine& machine() {
  // Never destroyed: Python may free an array after static destructors have run.
  static auto* const state = new Machine;
  return *state;
}

bool Machine::on_current_gpu(const void* start, std::size_t bytes) const {
  const auto* first = static_cast<const char*>(start);
  auto found = blocks.upper_bound(first);
  if (found == blocks.begin()) return false;
  --found;
  return found->second.gpu == current_gpu() && first + bytes <= found->first + found->second.bytes;
}

}  // namespace fastphase::emulation

using fastphase::emulation::current_gpu;
using fastphase::emulation::machine;

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
cudaError_t cudaGetLastError() { return cudaSuccess; }
cudaError_t cudaDeviceSynchronize() { return cudaSuccess; }
cudaError_t cudaStreamSynchronize(cudaStream_t /*stream*/) { return cudaSuccess; }
const char* cudaGetErrorString(cudaError_t /*error*/) { return "the stand-in refused the call"; }

cudaError_t cudaDriverGetVersion(int* version) {
  *version = machine().driver_version;
  return cudaSuccess;
}

cudaError_t cudaGetDeviceCount(int* count) {
  if (machine().driver_version < CUDART_VERSION) return cudaErrorInsufficientDriver;
  *count = machine().gpus;
  return *count > 0 ? cudaSuccess : cudaErrorNoDevice;
}

cudaError_t cudaGetDevice(int* index) {
  *index = current_gpu();
  return cudaSuccess;
}

cudaError_t cudaSetDevice(int index) {
  if (index < 0 || index >= machine().gpus) return cudaErrorInvalidDevice;
  current_gpu() = index;
  return cudaSuccess;
}

cudaError_t cudaMemGetInfo(size_t* free, size_t* total) {
  *free = *total = std::size_t{8} << 30U;
  return cudaSuccess;
}

cudaError_t cudaMalloc(void** block, size_t bytes) {
  const std::scoped_lock lock(machine().mutex);
  if (bytes > machine().free_bytes || posix_memalign(block, 256, bytes) != 0) {
    return cudaErrorMemoryAllocation;
  }
  // All ones is NaN in both precisions, so a read of fresh memory shows.
  std::memset(*block, 0xFF, bytes);
  machine().blocks[static_cast<char*>(*block)] = {bytes, current_gpu()};
  machine().free_bytes -= bytes;
  ++machine().allocations;
  return cudaSuccess;
}

cudaError_t cudaFree(void* block) {
  const std::scoped_lock lock(machine().mutex);
  const auto found = machine().blocks.find(static_cast<char*>(block));
  if (found == machine().blocks.end()) return cudaErrorInvalidValue;
  machine().free_bytes += found->second.bytes;
  machine().blocks.erase(found);
  std::free(block);
  return cudaSuccess;
}

cudaError_t cudaMemcpy(void* target, const void* source, size_t bytes, cudaMemcpyKind kind) {
  const std::scoped_lock lock(machine().mutex);
  if (machine().on_current_gpu(target, bytes) != (kind == cudaMemcpyHostToDevice) ||
      machine().on_current_gpu(source, bytes) != (kind == cudaMemcpyDeviceToHost)) {
    return cudaErrorInvalidValue;
  }
  std::memcpy(target, source, bytes);
  if (kind == cudaMemcpyDeviceToHost) machine().bytes_to_host += bytes;
  return cudaSuccess;
}

cudaError_t cudaMemcpyAsync(void* target, const void* source, size_t bytes, cudaMemcpyKind kind,
                            cudaStream_t stream) {
  const cudaError_t status = cudaMemcpy(target, source, bytes, kind);
  const std::scoped_lock lock(machine().mutex);
  machine().streams.insert(reinterpret_cast<std::uintptr_t>(stream));
  return status;
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
