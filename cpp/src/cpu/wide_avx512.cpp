#include <immintrin.h>

#include "cpu/batch_passes.hpp"

namespace fastphase::cpu::wide {
namespace {

template <>
struct Lanes<float> {
  using Vector [[gnu::vector_size(64), gnu::may_alias]] = float;
  static constexpr int kCount = 16;
  static constexpr Index element_in(Index lane) { return lane; }
  static Vector zip(Vector a, Vector b, int half) {
    const __m512i low = _mm512_setr_epi32(0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
    return _mm512_permutex2var_ps(a, low | _mm512_set1_epi32(8 * half), b);
  }
  static Vector unzip(Vector a, Vector b, int odd) {
    const __m512i even =
        _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
    return _mm512_permutex2var_ps(a, even | _mm512_set1_epi32(odd), b);
  }
};

template <>
struct Lanes<double> {
  using Vector [[gnu::vector_size(64), gnu::may_alias]] = double;
  static constexpr int kCount = 8;
  static constexpr Index element_in(Index lane) { return lane; }
  static Vector zip(Vector a, Vector b, int half) {
    const __m512i low = _mm512_setr_epi64(0, 8, 1, 9, 2, 10, 3, 11);
    return _mm512_permutex2var_pd(a, low | _mm512_set1_epi64(Index{4} * half), b);
  }
  static Vector unzip(Vector a, Vector b, int odd) {
    const __m512i even = _mm512_setr_epi64(0, 2, 4, 6, 8, 10, 12, 14);
    return _mm512_permutex2var_pd(a, even | _mm512_set1_epi64(odd), b);
  }
};

/// Each round of zips moves one bit of a row's number into the lane's.
template <class Real, std::size_t Size>
void transpose(std::array<Row<Real>, Size>& rows) {
  constexpr int kHalf = Size / 2;
  unrolled<(Size == 8 ? 3 : 4)>([&](int /*round*/) {
    const std::array<Row<Real>, Size> before = rows;
    unrolled<Size>([&](int i) {
      rows[i].lanes = Lanes<Real>::zip(before[i / 2].lanes, before[(i / 2) + kHalf].lanes, i % 2);
    });
  });
}

}  // namespace

const Passes<float> kSingleAvx512 = all_passes<float>();
const Passes<double> kDoubleAvx512 = all_passes<double>();

}  // namespace fastphase::cpu::wide
