#include "cpu/line_fft.hpp"

#include <cmath>
#include <utility>

#include "core/math.hpp"
#include "cpu/simd.hpp"

namespace fastphase::cpu {
namespace {

/// The DFT of two, three or four values.
template <int Sign, std::size_t Parts, class Real>
FP_INLINE std::array<Complex<Real>, Parts> butterfly(const std::array<Complex<Real>, Parts>& v) {
  const auto turned = [](Complex<Real> z) { return Complex<Real>{-Sign * z.im, Sign * z.re}; };
  if constexpr (Parts == 2) {
    return {v[0] + v[1], v[0] - v[1]};
  } else if constexpr (Parts == 3) {
    const Complex<Real> middle = v[0] - (Real(0.5) * (v[1] + v[2]));
    const Complex<Real> side = Real(0.866025403784438647) * turned(v[1] - v[2]);
    return {v[0] + (v[1] + v[2]), middle + side, middle - side};
  } else {
    const Complex<Real> side = turned(v[1] - v[3]);
    return {v[0] + v[2] + (v[1] + v[3]), v[0] - v[2] + side, v[0] + v[2] - (v[1] + v[3]),
            v[0] - v[2] - side};
  }
}

/// One decimation-in-frequency stage, or going backward its adjoint.
template <int Sign, class Real, std::size_t... Part>
void stage(const Complex<Real>* in, const Complex<Real>* twiddles, Index part_length,
           Complex<Real>* out, std::index_sequence<Part...> /*parts*/) {
  vectorized([&] {
    vector_loop(0, part_length, [=](Index j) {
      const auto twiddled = [=](Complex<Real> value, Index part, bool applies) {
        if (!applies || part == 0) return Complex<Real>{value.re, value.im};
        const Complex<Real>& twiddle = twiddles[(part * part_length) + j];
        return value * Complex<Real>{twiddle.re, -Sign * twiddle.im};
      };
      const auto values = butterfly<Sign>(
          std::array{twiddled(in[(Part * part_length) + j], Part, Sign == kBackward)...});
      (store(out[(Part * part_length) + j], twiddled(values[Part], Part, Sign == kForward)), ...);
    });
  });
}

template <int Sign, class Real>
void stage(const Complex<Real>* in, const Complex<Real>* twiddles, Index length, Index parts,
           Complex<Real>* out) {
  if (parts == 2) stage<Sign>(in, twiddles, length / 2, out, std::make_index_sequence<2>());
  if (parts == 3) stage<Sign>(in, twiddles, length / 3, out, std::make_index_sequence<3>());
  if (parts == 4) stage<Sign>(in, twiddles, length / 4, out, std::make_index_sequence<4>());
}

/// Into how many interleaved parts FFTW's spectrum of a line is split.
Index spectrum_parts(Index length) {
  constexpr Index kLongestPart = 2048;
  constexpr Index kAlignment = 8;
  const Index third = length / 3;
  if (length % 3 == 0 && third >= 256 && (third & (third - 1)) == 0) return 3;
  if (length > 2 * kLongestPart && length % (4 * kAlignment) == 0) return 4;
  return length > kLongestPart && length % (2 * kAlignment) == 0 ? 2 : 1;
}

}  // namespace

bool keeps_natural_order(Index length) {
  return !suits_wide_fft(length) && spectrum_parts(length) == 1;
}

Index frequency_at(Index length, Index position) {
  if (suits_wide_fft(length)) return wide_frequency_at(length, position);
  const Index parts = spectrum_parts(length);
  const Index part_length = length / parts;
  return (position / part_length) + (parts * (position % part_length));
}

template <class Real>
LineFft<Real>::LineFft(Index length) : length_(length), parts_(spectrum_parts(length)) {
  if (suits_wide_fft(length)) {
    wide_.emplace(length);
    return;
  }
  for (const int sign : {kForward, kBackward}) part_plans_.emplace_back(sign, length / parts_);
  if (parts_ == 1) return;
  const Index part_length = length / parts_;
  Complex<Real>* twiddles = twiddles_.reserve(length);
  for (Index i = 0; i < length; ++i) {
    const Index turns = (i / part_length) * (i % part_length);
    const double angle = -2 * math::kPi * static_cast<double>(turns) / static_cast<double>(length);
    twiddles[i] = cast<Real>(Complex<double>{std::cos(angle), std::sin(angle)});
  }
}

template <class Real>
void LineFft<Real>::forward(const Complex<Real>* in, Complex<Real>* out,
                            Complex<Real>* spare) const {
  if (wide_) return wide_->forward(in, out);
  if (parts_ == 1) return part_plans_.front().execute(in, out);
  stage<kForward>(in, twiddles_.get(), length_, parts_, spare);
  const Index part_length = length_ / parts_;
  for (Index start = 0; start < length_; start += part_length) {
    part_plans_.front().execute(spare + start, out + start);
  }
}

template <class Real>
void LineFft<Real>::backward(const Complex<Real>* in, Complex<Real>* out,
                             Complex<Real>* spare) const {
  if (wide_) return wide_->backward(in, out);
  if (parts_ == 1) return part_plans_.back().execute(in, out);
  const Index part_length = length_ / parts_;
  for (Index start = 0; start < length_; start += part_length) {
    part_plans_.back().execute(in + start, spare + start);
  }
  stage<kBackward>(spare, twiddles_.get(), length_, parts_, out);
}

template class LineFft<float>;
template class LineFft<double>;

}  // namespace fastphase::cpu
