#include "cpu/line_fft.hpp"

#include <cmath>
#include <cstdlib>

#include "core/math.hpp"
#include "cpu/simd.hpp"

namespace fastphase::cpu {

Index spectrum_parts(Index length) {
  constexpr Index kLongestPart = 2048;
  constexpr Index kMostParts = 8;
  constexpr Index kAlignment = 8;
  Index parts = 1;
  while (length / parts > kLongestPart && parts < kMostParts &&
         length % (2 * parts * kAlignment) == 0) {
    parts *= 2;
  }
  return parts;
}

template <class Real>
LineFft<Real>::LineFft(Index length)
    : length_(length),
      parts_(spectrum_parts(length)),
      forward_part_(kForward, length / parts_),
      backward_part_(kBackward, length / parts_) {
  if (parts_ == 1) return;
  const Index part_length = length / parts_;
  split_.emplace(kForward, parts_, part_length, part_length, 1);
  merge_.emplace(kBackward, parts_, part_length, part_length, 1);
  Complex<Real>* twiddles = twiddles_.reserve(length);
  for (Index i = 0; i < length; ++i) {
    const Index turns = (i / part_length) * (i % part_length);
    const double angle = -2 * math::kPi * static_cast<double>(turns) / static_cast<double>(length);
    twiddles[i] = cast<Real>(Complex<double>{std::cos(angle), std::sin(angle)});
  }
}

template <class Real>
void LineFft<Real>::twiddle(Complex<Real>* values, Real direction) const {
  const Complex<Real>* twiddles = twiddles_.get();
  vectorized([&] {
    vector_loop(length_ / parts_, length_, [=](Index i) {
      store(values[i], values[i] * Complex<Real>{twiddles[i].re, direction * twiddles[i].im});
    });
  });
}

template <class Real>
void LineFft<Real>::forward(const Complex<Real>* in, Complex<Real>* out,
                            Complex<Real>* spare) const {
  if (split_) {
    split_->execute(in, spare);
    twiddle(spare, 1);
    in = spare;
  }
  for (Index start = 0; start < length_; start += length_ / parts_) {
    forward_part_.execute(in + start, out + start);
  }
}

template <class Real>
void LineFft<Real>::backward(const Complex<Real>* in, Complex<Real>* out,
                             Complex<Real>* spare) const {
  for (Index start = 0; start < length_; start += length_ / parts_) {
    backward_part_.execute(in + start, (merge_ ? spare : out) + start);
  }
  if (merge_) {
    twiddle(spare, -1);
    merge_->execute(spare, out);
  }
}

template class LineFft<float>;
template class LineFft<double>;

}  // namespace fastphase::cpu
