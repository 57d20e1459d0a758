#include "cpu/wide_fft.hpp"

#include <type_traits>

#include "core/math.hpp"
#include "cpu/simd.hpp"

namespace fastphase::cpu {
namespace {

// FFTW does a shorter line in one codelet.
constexpr Index kShortestLine = 192;

/// The radix of the next pass, when this many blocks are left to a stretch.
int next_radix(Index blocks) {
  if (blocks % 3 == 0) return 3;
  if (blocks % 5 == 0) return 5;
  return blocks == 4 || blocks == 16 ? 4 : 8;
}

Index block_length() { return wide::widest_passes<float>()->lanes; }

}  // namespace

template <class Real>
const wide::Passes<Real>* wide::widest_passes() {
#ifdef FASTPHASE_WIDE_FFT
  if (widest_instruction_set() == InstructionSet::Baseline) return nullptr;
  const bool widest = widest_instruction_set() == InstructionSet::Avx512;
  if constexpr (std::is_same_v<Real, float>) {
    return widest ? &wide::kSingleAvx512 : &wide::kSingleAvx2;
  } else {
    return widest ? &wide::kDoubleAvx512 : &wide::kDoubleAvx2;
  }
#else
  return nullptr;
#endif
}

template const wide::Passes<float>* wide::widest_passes<float>();
template const wide::Passes<double>* wide::widest_passes<double>();

bool suits_wide_fft(Index length) {
  if (length < kShortestLine || wide::widest_passes<float>() == nullptr) return false;
  if (length % (block_length() * block_length()) != 0) return false;
  Index odd = length;
  while (odd % 2 == 0) odd /= 2;
  return odd <= 5;
}

Index wide_frequency_at(Index length, Index position) {
  const Index side = block_length();
  const Index group = side * side;
  Index block = (position / group * side) + (position % side);
  Index frequency = 0;
  Index weight = 1;
  for (Index blocks = length / side; blocks > 1;) {
    const int radix = next_radix(blocks);
    blocks /= radix;
    frequency += weight * (block / blocks);
    block %= blocks;
    weight *= radix;
  }
  return frequency + (weight * (position % group / side));
}

template <class Real>
WideFft<Real>::WideFft(Index length) : length_(length), passes_(wide::widest_passes<Real>()) {
  const Index lanes = passes_->lanes;
  Real* table = twiddles_.reserve(2 * length);
  for (Index stretch = length; stretch > block_length();) {
    const int radix = radices_.emplace_back(next_radix(stretch / block_length()));
    const double step = -2 * math::kPi / static_cast<double>(stretch);
    stretch /= radix;
    for (Index first = 0; first < stretch; first += lanes) {
      for (Index branch = 1; branch < radix; ++branch, table += 2 * lanes) {
        for (Index lane = 0; lane < lanes; ++lane) {
          const double angle =
              step * static_cast<double>(branch * (first + passes_->element_in(lane)));
          table[lane] = static_cast<Real>(std::cos(angle));
          table[lanes + lane] = static_cast<Real>(std::sin(angle));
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
void WideFft<Real>::forward(const Complex<Real>* in, Complex<Real>* out) const {
  passes_->forward(schedule(), &in->re, &out->re);
}

template <class Real>
void WideFft<Real>::backward(const Complex<Real>* in, Complex<Real>* out) const {
  passes_->backward(schedule(), &in->re, &out->re);
}

template class WideFft<float>;
template class WideFft<double>;

}  // namespace fastphase::cpu
