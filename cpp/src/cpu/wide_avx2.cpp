// Shuffles are cheap only within each half of a vector, so elements keep the order that those give.
#include <immintrin.h>

#include "cpu/batch_passes.hpp"

namespace fastphase::cpu::wide {
namespace {

template <>
struct Lanes<float> {
  using Vector [[gnu::vector_size(32), gnu::may_alias]] = float;
  static constexpr int kCount = 8;
  static constexpr Index element_in(Index lane) {
    return (lane % 2) + (lane / 4 * 2) + (lane / 2 % 2 * 4);
  }
  static Vector zip(Vector a, Vector b, int half) {
    return half == 0 ? _mm256_unpacklo_ps(a, b) : _mm256_unpackhi_ps(a, b);
  }
  static Vector unzip(Vector a, Vector b, int odd) {
    return odd == 0 ? _mm256_shuffle_ps(a, b, 0x88) : _mm256_shuffle_ps(a, b, 0xdd);
  }
  static Vector halves(Vector a, Vector b, int half) {
    return half == 0 ? _mm256_insertf128_ps(a, _mm256_castps256_ps128(b), 1)
                     : _mm256_permute2f128_ps(a, b, 0x31);
  }
};

template <>
struct Lanes<double> {
  using Vector [[gnu::vector_size(32), gnu::may_alias]] = double;
  static constexpr int kCount = 4;
  static constexpr Index element_in(Index lane) { return (lane / 2) + (lane % 2 * 2); }
  static Vector zip(Vector a, Vector b, int half) {
    return half == 0 ? _mm256_unpacklo_pd(a, b) : _mm256_unpackhi_pd(a, b);
  }
  static Vector unzip(Vector a, Vector b, int odd) { return zip(a, b, odd); }
  static Vector halves(Vector a, Vector b, int half) {
    return half == 0 ? _mm256_insertf128_pd(a, _mm256_castpd256_pd128(b), 1)
                     : _mm256_permute2f128_pd(a, b, 0x31);
  }
};

/// Swaps the two quarters off the diagonal, and then transposes each quarter by rounds of zips.
template <class Real, std::size_t Size>
void transpose(std::array<Row<Real>, Size>& rows) {
  constexpr int kHalf = Size / 2;
  std::array<Row<Real>, Size> before = rows;
  unrolled<Size>([&](int i) {
    rows[i].lanes =
        Lanes<Real>::halves(before[i % kHalf].lanes, before[(i % kHalf) + kHalf].lanes, i / kHalf);
  });
  unrolled<kHalf / 2>([&](int /*round*/) {
    before = rows;
    unrolled<Size>([&](int i) {
      const int first = (i / kHalf * kHalf) + (i % kHalf / 2);
      rows[i].lanes =
          Lanes<Real>::zip(before[first].lanes, before[first + (kHalf / 2)].lanes, i % 2);
    });
  });
}

}  // namespace

const Passes<float> kSingleAvx2 = all_passes<float>();
const Passes<double> kDoubleAvx2 = all_passes<double>();

}  // namespace fastphase::cpu::wide
