// A plain complex number: unlike std::complex it vectorises, and it runs on a GPU.
#pragma once

#include "core/portable.hpp"

namespace fastphase {

// A GPU loads both parts at once only if they are aligned together. A host array need not be.
#ifdef __CUDACC__
#define FP_PAIR_ALIGNED(T) alignas(2 * sizeof(T))
#else
#define FP_PAIR_ALIGNED(T)
#endif

template <class T>
struct FP_PAIR_ALIGNED(T) Complex {
  T re;
  T im;
};

template <class To, class From>
FP_INLINE Complex<To> cast(Complex<From> z) {
  return {static_cast<To>(z.re), static_cast<To>(z.im)};
}

template <class T>
FP_INLINE Complex<T> operator+(Complex<T> a, Complex<T> b) {
  return {a.re + b.re, a.im + b.im};
}

template <class T>
FP_INLINE Complex<T> operator-(Complex<T> a, Complex<T> b) {
  return {a.re - b.re, a.im - b.im};
}

template <class T>
FP_INLINE Complex<T> operator*(Complex<T> a, Complex<T> b) {
  return {(a.re * b.re) - (a.im * b.im), (a.re * b.im) + (a.im * b.re)};
}

template <class T>
FP_INLINE Complex<T> operator*(T factor, Complex<T> z) {
  return {factor * z.re, factor * z.im};
}

template <class T>
FP_INLINE Complex<T> conj(Complex<T> z) {
  return {z.re, -z.im};
}

/// Re(conj(a) b): the inner product of the two as real 2-vectors.
template <class T>
FP_INLINE T dot(Complex<T> a, Complex<T> b) {
  return (a.re * b.re) + (a.im * b.im);
}

template <class T>
FP_INLINE T abs2(Complex<T> z) {
  return dot(z, z);
}

/// Compilers do not vectorise a copy of the whole struct, but they do this.
template <class T>
FP_INLINE void store(Complex<T>& target, Complex<T> value) {
  target.re = value.re;
  target.im = value.im;
}

}  // namespace fastphase
