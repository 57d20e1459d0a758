// The DFT of one line, with its spectrum left in whichever order is fastest.
#pragma once

#include "cpu/buffer.hpp"
#include "cpu/fftw.hpp"

namespace fastphase::cpu {

/// Into how many interleaved parts the spectrum of a line is split.
Index spectrum_parts(Index length);

/// The frequency that a line's spectrum holds at a position.
inline Index frequency_at(Index length, Index position) {
  const Index parts = spectrum_parts(length);
  const Index part_length = length / parts;
  return (position / part_length) + (parts * (position % part_length));
}

/// FFTW's estimated plans slow down twofold once a line outgrows the L1 cache, and at 3 * 2^k. We
/// only ever work pointwise on spectra, so such a line is split into parts that FFTW is fast at,
/// and never put back in order.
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
  FftwPlan<Real> forward_part_;
  FftwPlan<Real> backward_part_;
  Buffer<Complex<Real>> twiddles_;
};

}  // namespace fastphase::cpu
