// Moves a few neighbouring columns of a strided array to contiguous lines, and back.
#pragma once

#include <cstring>

#include "core/complex.hpp"
#include "core/dims.hpp"

#ifdef __clang__
#define FP_SHUFFLE __builtin_shufflevector
#else
using FourIndices [[gnu::vector_size(32)]] = long long;
#define FP_SHUFFLE(a, b, ...) __builtin_shuffle(a, b, FourIndices{__VA_ARGS__})
#endif

namespace fastphase::cpu {

/// Complex numbers in 32 bytes: the side of the squares that are transposed in registers.
template <class Real>
constexpr Index kSquareSide = 32 / sizeof(Complex<Real>);

template <class Real>
FP_INLINE void transpose_square(const Complex<Real>* in, Index in_pitch, Complex<Real>* out,
                                Index out_pitch) {
  using Quad [[gnu::vector_size(32)]] = double;
  const auto read = [=](Index row, Quad& quad) { std::memcpy(&quad, in + (row * in_pitch), 32); };
  const auto write = [=](Index row, const Quad& quad) {
    std::memcpy(out + (row * out_pitch), &quad, 32);
  };
  Quad a;
  Quad b;
  read(0, a);
  read(1, b);
  if constexpr (kSquareSide<Real> == 2) {
    write(0, FP_SHUFFLE(a, b, 0, 1, 4, 5));
    write(1, FP_SHUFFLE(a, b, 2, 3, 6, 7));
  } else {
    Quad c;
    Quad d;
    read(2, c);
    read(3, d);
    const Quad ab_even = FP_SHUFFLE(a, b, 0, 4, 2, 6);
    const Quad ab_odd = FP_SHUFFLE(a, b, 1, 5, 3, 7);
    const Quad cd_even = FP_SHUFFLE(c, d, 0, 4, 2, 6);
    const Quad cd_odd = FP_SHUFFLE(c, d, 1, 5, 3, 7);
    write(0, FP_SHUFFLE(ab_even, cd_even, 0, 1, 4, 5));
    write(1, FP_SHUFFLE(ab_odd, cd_odd, 0, 1, 4, 5));
    write(2, FP_SHUFFLE(ab_even, cd_even, 2, 3, 6, 7));
    write(3, FP_SHUFFLE(ab_odd, cd_odd, 2, 3, 6, 7));
  }
}

/// Copies `rows` rows of `width` columns between a strided array and the lines of a tile.
template <bool ToTile, class Real>
FP_INLINE void move_columns(Complex<Real>* array, Index stride, Complex<Real>* tile, Index pitch,
                            Index rows, Index width) {
  constexpr Index kSide = kSquareSide<Real>;
  constexpr Index kRowsAhead = 16;
  const Index square_rows = width % kSide == 0 ? rows - (rows % kSide) : 0;
  for (Index row = 0; row < square_rows; row += kSide) {
    // Hardware prefetchers do not follow a stride this long.
    for (Index ahead = row + kRowsAhead; ahead < smaller(row + kRowsAhead + kSide, rows); ++ahead) {
      for (Index column = 0; column < width; column += 2 * kSide) {
        __builtin_prefetch(array + (ahead * stride) + column);
      }
    }
    for (Index column = 0; column < width; column += kSide) {
      Complex<Real>* in_array = array + (row * stride) + column;
      Complex<Real>* in_tile = tile + (column * pitch) + row;
      if constexpr (ToTile) {
        transpose_square(in_array, stride, in_tile, pitch);
      } else {
        transpose_square(in_tile, pitch, in_array, stride);
      }
    }
  }
  for (Index row = square_rows; row < rows; ++row) {
    for (Index column = 0; column < width; ++column) {
      Complex<Real>& in_array = array[(row * stride) + column];
      Complex<Real>& in_tile = tile[(column * pitch) + row];
      (ToTile ? in_tile : in_array) = ToTile ? in_array : in_tile;
    }
  }
}

}  // namespace fastphase::cpu
