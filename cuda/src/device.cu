#include "device.hpp"

namespace fastphase::cuda {

void Device::enter(void* stream) {
  current_.emplace(index_);
  stream_ = static_cast<cudaStream_t>(stream);
}

void Device::leave() noexcept {
  // The next use may be on another stream. After an exception there is an error to report already.
  if (!idle_ && cudaStreamSynchronize(stream_) != cudaSuccess)
    static_cast<void>(cudaGetLastError());
  idle_ = true;
  deferred_.reset();
  current_.reset();
}

void Device::synchronize() {
  if (!idle_) check(cudaStreamSynchronize(stream_), "cudaStreamSynchronize");
  idle_ = true;
}

// An upload from pageable memory has left the host's side when the call returns, so a temporary is
// safe. A caller's pinned array outlives the wait in leave().
void Device::copy(void* target, const void* source, std::size_t bytes, cudaMemcpyKind kind) {
  idle_ = false;
  check(cudaMemcpyAsync(target, source, bytes, kind, stream_), "cudaMemcpyAsync");
  if (kind == cudaMemcpyDeviceToHost) synchronize();
}

Reduction Device::prepare_reduction(Index teams, bool least) {
  if (finished_teams_.get() == nullptr) {
    const unsigned none = 0;
    copy(finished_teams_.reserve(sizeof none), &none, sizeof none, cudaMemcpyHostToDevice);
  }
  auto* partials = static_cast<Totals*>(partials_.reserve((teams + 1) * sizeof(Totals)));
  auto* results = static_cast<Totals*>(results_.reserve(kMostDeferred * sizeof(Totals)));
  return {partials, results + (deferred_ ? (*deferred_)++ : 0),
          static_cast<unsigned*>(finished_teams_.get()), least};
}

}  // namespace fastphase::cuda
