// Batched one-dimensional cuFFT plans, made on first use and kept.
#pragma once

#include <cufft.h>

#include <cstdint>
#include <map>
#include <memory>
#include <tuple>

#include "core/complex.hpp"
#include "pointer.hpp"

namespace fastphase::cuda {

/// How a batch of lines is laid out on each side of a transform.
enum class LineOrder : std::uint8_t {
  InPlace,        ///< Line after line, on both sides.
  ToInterleaved,  ///< From line after line, to element after element: a transposition.
  FromInterleaved,
};

struct Batch {
  Index length;
  Index lines;
  LineOrder order;
};

template <class Real>
class LinePlans {
 public:
  /// `direction` is CUFFT_FORWARD or CUFFT_INVERSE; neither normalises.
  void execute(const Batch& batch, int direction, DevicePtr<Complex<Real>> in,
               DevicePtr<Complex<Real>> out, Storage& work_area, cudaStream_t stream);

 private:
  struct Destroy {
    int gpu;
    void operator()(const cufftHandle* handle) const;
  };
  struct Plan {
    std::unique_ptr<cufftHandle, Destroy> handle;
    std::size_t work_bytes = 0;
  };

  static Plan make(const Batch& batch);

  std::map<std::tuple<Index, Index, LineOrder>, Plan> plans_;
};

}  // namespace fastphase::cuda
