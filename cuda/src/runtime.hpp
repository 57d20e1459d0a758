// The CUDA runtime, with every status turned into an exception.
#pragma once

#include <cuda_runtime_api.h>

#include <cstddef>
#include <memory>

namespace fastphase::cuda {

/// Throws OutOfMemory or std::runtime_error, naming the call, unless it succeeded.
void check(cudaError_t status, const char* call);

/// Throws std::runtime_error that says whether the driver or the GPU is missing.
void require_gpu(int index);

/// Makes a GPU the calling thread's current one, and puts the previous one back.
class CurrentGpu {
 public:
  explicit CurrentGpu(int index);
  CurrentGpu(const CurrentGpu&) = delete;
  CurrentGpu& operator=(const CurrentGpu&) = delete;
  CurrentGpu(CurrentGpu&&) = delete;
  CurrentGpu& operator=(CurrentGpu&&) = delete;
  ~CurrentGpu();

 private:
  int previous_ = 0;
};

/// Memory on the current GPU, which grows on demand. If growing fails it is left empty.
class Storage {
 public:
  void* reserve(std::size_t bytes);
  [[nodiscard]] void* get() const { return block_.get(); }

 private:
  struct Release {
    void operator()(void* block) const;
  };
  std::unique_ptr<void, Release> block_;
  std::size_t capacity_ = 0;
};

}  // namespace fastphase::cuda
