#include "cpu/batch_fft.hpp"

#include <algorithm>
#include <numeric>

#include "core/math.hpp"
#include "cpu/line_fft.hpp"

namespace fastphase::cpu {
namespace {

// The packs of a longer line would not stay in the second-level cache.
constexpr Index kLongestBatch = 8192;

/// Powers of two first, and the largest prime last, where it needs no twiddles.
std::vector<int> radices_of(Index length) {
  std::vector<int> radices;
  while (length % 2 == 0) {
    const bool two_fours = length % 16 == 0 && length % 32 != 0;
    const int four_or_two = length % 4 == 0 ? 4 : 2;
    radices.push_back(length % 8 == 0 && !two_fours ? 8 : four_or_two);
    length /= radices.back();
  }
  for (int prime = 3; length > 1; prime += 2) {
    for (; length % prime == 0; length /= prime) radices.push_back(prime);
  }
  return radices;
}

}  // namespace

template <class Real>
bool BatchFft<Real>::suits(Index length) {
  return wide::widest_passes<Real>() != nullptr && length > 1 && length <= kLongestBatch &&
         keeps_natural_order(length) && radices_of(length).back() <= wide::kLargestRadix;
}

template <class Real>
BatchFft<Real>::BatchFft(Index length)
    : passes_(wide::widest_passes<Real>()),
      radices_(radices_of(length)),
      roots_(length),
      identity_(length),
      reversal_(length) {
  std::iota(identity_.begin(), identity_.end(), 0);
  for (Index k = 0; k < length; ++k) {
    const double angle = 2 * math::kPi * static_cast<double>(k) / static_cast<double>(length);
    roots_[k] = cast<Real>(Complex<double>{std::cos(angle), std::sin(angle)});
    auto digits = static_cast<int>(k);
    auto stretch = static_cast<int>(length);
    for (const int radix : radices_) {
      stretch /= radix;
      reversal_[k] += (digits % radix) * stretch;
      digits /= radix;
    }
  }
}

template class BatchFft<float>;
template class BatchFft<double>;

}  // namespace fastphase::cpu
