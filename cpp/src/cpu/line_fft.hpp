// The DFT of one line, with its spectrum left in whichever order is fastest.
#pragma once

#include <optional>

#include "cpu/fftw.hpp"
#include "cpu/wide_fft.hpp"

namespace fastphase::cpu {

/// The frequency that a line's spectrum holds at a position.
Index frequency_at(Index length, Index position);
/// Whether each frequency is at its own position.
bool keeps_natural_order(Index length);

/// FFTW's estimated plans slow down twofold once a line outgrows the L1 cache, and at 3 * 2^k. We
/// only ever work pointwise on spectra, so such a line is split into parts that FFTW is fast at,
/// and never put back in order. Where WideFft serves, it is faster still.
template <class Real>
class LineFft {
 public:
  explicit LineFft(Index length);

  /// All three arrays are distinct and 64-byte aligned. `in` is left as it was.
  void forward(const Complex<Real>* in, Complex<Real>* out, Complex<Real>* spare) const;
  void backward(const Complex<Real>* in, Complex<Real>* out, Complex<Real>* spare) const;

 private:
  Index length_;
  Index parts_;
  std::optional<WideFft<Real>> wide_;
  std::vector<FftwPlan<Real>> part_plans_;  ///< Forward and backward, if there is no wide one.
  Buffer<Complex<Real>> twiddles_;
};

}  // namespace fastphase::cpu
