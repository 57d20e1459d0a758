// Annotations that let one kernel source build for the CPU and for CUDA.
#pragma once

#ifdef __CUDACC__
#define FP_INLINE __host__ __device__ __forceinline__
#define FP_KERNEL __device__
#else
#define FP_INLINE [[gnu::always_inline]] inline
#define FP_KERNEL
#endif
