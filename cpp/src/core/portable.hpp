// Annotations that let one kernel source build for the CPU and for CUDA.
#pragma once

#ifdef __CUDACC__
#define FP_INLINE __host__ __device__ __forceinline__
#define FP_KERNEL __device__
#else
#define FP_INLINE [[gnu::always_inline]] inline
#define FP_KERNEL
#endif

// A compiler would unroll a loop over a few axes, and with it a dozen 64-bit divisions.
#ifdef __CUDA_ARCH__
#define FP_ROLLED _Pragma("unroll 1")
#elif defined(__CUDACC__)
#define FP_ROLLED
#else
#define FP_ROLLED _Pragma("GCC unroll 1")
#endif
