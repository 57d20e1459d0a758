#include "cpu/wide_fft.hpp"

#include "core/math.hpp"
#include "cpu/simd.hpp"

namespace fastphase::cpu {
namespace {

/// The radix of the next pass, when this many blocks are left to a stretch.
int next_radix(Index blocks) {
  if (blocks % 3 == 0) return 3;
  if (blocks % 5 == 0) return 5;
  return blocks == 4 || blocks == 16 ? 4 : 8;
}

}  // namespace

bool suits_wide_fft(Index length) {
#ifdef FASTPHASE_WIDE_FFT
  if (length % wide::kGroup != 0 || widest_instruction_set() != InstructionSet::Avx512)
    return false;
  Index odd = length;
  while (odd % 2 == 0) odd /= 2;
  return odd <= 5;
#else
  static_cast<void>(length);
  return false;
#endif
}

Index wide_frequency_at(Index length, Index position) {
  Index block = (position / wide::kGroup * wide::kBlock) + (position % wide::kBlock);
  Index frequency = 0;
  Index weight = 1;
  for (Index blocks = length / wide::kBlock; blocks > 1;) {
    const int radix = next_radix(blocks);
    blocks /= radix;
    frequency += weight * (block / blocks);
    block %= blocks;
    weight *= radix;
  }
  return frequency + (weight * (position % wide::kGroup / wide::kBlock));
}

template <class Real>
WideFft<Real>::WideFft(Index length) : length_(length) {
  constexpr Index kLanes = wide::kVectorBytes / sizeof(Real);
  Real* table = twiddles_.reserve(2 * length);
  for (Index stretch = length; stretch > wide::kBlock;) {
    const int radix = radices_.emplace_back(next_radix(stretch / wide::kBlock));
    const double step = -2 * math::kPi / static_cast<double>(stretch);
    stretch /= radix;
    for (Index first = 0; first < stretch; first += kLanes) {
      for (Index branch = 1; branch < radix; ++branch, table += 2 * kLanes) {
        for (Index lane = 0; lane < kLanes; ++lane) {
          const double angle = step * static_cast<double>(branch * (first + lane));
          table[lane] = static_cast<Real>(std::cos(angle));
          table[kLanes + lane] = static_cast<Real>(std::sin(angle));
        }
      }
    }
  }
}

template <class Real>
wide::Schedule<Real> WideFft<Real>::schedule() const {
  return {length_, radices_.data(), static_cast<int>(radices_.size()), twiddles_.get()};
}

template <class Real>
void WideFft<Real>::forward([[maybe_unused]] const Complex<Real>* in,
                            [[maybe_unused]] Complex<Real>* out) const {
#ifdef FASTPHASE_WIDE_FFT
  wide::forward(schedule(), &in->re, &out->re);
#endif
}

template <class Real>
void WideFft<Real>::backward([[maybe_unused]] const Complex<Real>* in,
                             [[maybe_unused]] Complex<Real>* out) const {
#ifdef FASTPHASE_WIDE_FFT
  wide::backward(schedule(), &in->re, &out->re);
#endif
}

template class WideFft<float>;
template class WideFft<double>;

}  // namespace fastphase::cpu
