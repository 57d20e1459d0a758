// The CUDA runtime, with every status turned into an exception.
#pragma once

#include <cuda_runtime_api.h>

#include <cstddef>
#include <memory>
#include <new>

namespace fastphase::cuda {

/// Throws OutOfMemory or std::runtime_error, naming the call, unless it succeeded.
void check(cudaError_t status, const char* call);

/// Throws std::runtime_error that says whether the driver or the GPU is missing.
void require_gpu(int index);

/// The memory that a GPU has in all, in bytes.
double gpu_memory(int index);

[[nodiscard]] int current_gpu();

/// Makes a GPU the calling thread's current one, and puts the thread's previous context back, or
/// its lack of one: selecting the previous GPU would make a context on it.
class CurrentGpu {
 public:
  explicit CurrentGpu(int index);
  /// For destructors, which could not report a failure.
  CurrentGpu(int index, std::nothrow_t /*tag*/) noexcept;
  CurrentGpu(const CurrentGpu&) = delete;
  CurrentGpu& operator=(const CurrentGpu&) = delete;
  CurrentGpu(CurrentGpu&&) = delete;
  CurrentGpu& operator=(CurrentGpu&&) = delete;
  ~CurrentGpu();

 private:
  void* previous_ = nullptr;
};

/// Memory on the current GPU, which grows on demand. If growing fails it is left empty.
class Storage {
 public:
  void* reserve(std::size_t bytes);
  [[nodiscard]] void* get() const { return block_.get(); }

 private:
  struct Release {
    int gpu;
    void operator()(void* block) const;
  };
  std::unique_ptr<void, Release> block_;
  std::size_t capacity_ = 0;
};

}  // namespace fastphase::cuda
