/* The C interface of fastphase, for LabVIEW, MATLAB, Julia and any other language with an FFI.
 *
 * Arrays are dense, row-major and owned by the caller; a complex array alternates real and
 * imaginary parts. No structure crosses the interface, and nothing throws. fastphase.hpp says what
 * the options and results mean. */
#ifndef FASTPHASE_H
#define FASTPHASE_H

#include <stdint.h>

#include "fastphase/export.h"

#ifdef __cplusplus
extern "C" {
#endif

/* What the functions return. A solve that fails is no error: see FASTPHASE_RESULT_STATUS. */
enum {
  FASTPHASE_OK = 0,
  FASTPHASE_INVALID_ARGUMENT = 1,
  FASTPHASE_OUT_OF_MEMORY = 2,
  FASTPHASE_INTERNAL_ERROR = 3
};

/* Flags for fastphase_plan_create, to be added together. */
enum {
  FASTPHASE_SINGLE_PRECISION = 1,
  FASTPHASE_REAL = 2,
  FASTPHASE_NONNEGATIVE = 4,
  FASTPHASE_FIT_BACKGROUND = 8,
  FASTPHASE_FIND_CENTER = 16
};

/* Keys for fastphase_set. */
enum {
  FASTPHASE_TOLERANCE = 0,
  FASTPHASE_MAX_ITERATIONS = 1,
  FASTPHASE_METHOD = 2, /* 0 auto, 1 trust region, 2 ER, 3 HIO, 4 RAAR, 5 Wirtinger flow */
  FASTPHASE_NOISE = 3,  /* 0 auto, 1 none, 2 Gaussian, 3 Poisson */
  FASTPHASE_NOISE_LEVEL = 4,
  FASTPHASE_STARTS = 5,
  FASTPHASE_SEED = 6,
  FASTPHASE_TIME_LIMIT = 7, /* seconds */
  FASTPHASE_EFFORT = 8      /* 0 normal, 1 quick, 2 thorough */
};

/* Keys for fastphase_get. */
enum {
  FASTPHASE_RESULT_STATUS = 0,
  FASTPHASE_RESULT_RESIDUAL = 1,
  FASTPHASE_RESULT_ERROR_ESTIMATE = 2,
  FASTPHASE_RESULT_DOMINANCE = 3,
  FASTPHASE_RESULT_NOISE_LEVEL = 4,
  FASTPHASE_RESULT_BACKGROUND = 5,
  FASTPHASE_RESULT_ITERATIONS = 6,
  FASTPHASE_RESULT_TRUSTED = 7, /* 1 or 0 */
  FASTPHASE_RESULT_MISFIT = 8,
  FASTPHASE_RESULT_AGREEMENT = 9,
  FASTPHASE_RESULT_OUTLIERS = 10, /* how many */
  FASTPHASE_RESULT_BLUR = 11,
  FASTPHASE_RESULT_RESOLUTION = 12,
  FASTPHASE_RESULT_SHELLS = 13,  /* how many values the PRTF has */
  FASTPHASE_RESULT_ATTEMPTS = 14 /* how many */
};

/* Kinds for fastphase_set_blur. */
enum {
  FASTPHASE_BLUR_NONE = 0,
  FASTPHASE_BLUR_PIXEL = 1,
  FASTPHASE_BLUR_GAUSSIAN = 2,
  FASTPHASE_BLUR_FIT = 3
};

/* The values of FASTPHASE_RESULT_STATUS. */
enum {
  FASTPHASE_EXACT = 0,
  FASTPHASE_NOISE_LIMITED = 1,
  FASTPHASE_AMBIGUOUS = 2,
  FASTPHASE_FAILED = 3
};

typedef struct fastphase_plan fastphase_plan;

/* Called after every iteration. Return non-zero to stop with the best result so far. */
typedef int (*fastphase_callback)(int64_t iteration, double residual, void* user_data);

/* With a null x_shape the support is estimated, and x has the shape (y_shape + 1) / 2. `mask` and
 * `center` may be null; `threads` may be 0 for the default. */
FASTPHASE_API int fastphase_plan_create(int rank, const int64_t* y_shape, const int64_t* x_shape,
                                        const uint8_t* mask, const double* center, int flags,
                                        int threads, fastphase_plan** plan);
FASTPHASE_API void fastphase_plan_destroy(fastphase_plan* plan);

/* Options last until they are set again. NaN, or null, restores the default. */
FASTPHASE_API int fastphase_set(fastphase_plan* plan, int key, double value);
FASTPHASE_API int fastphase_set_winding(fastphase_plan* plan, const int64_t* winding);
/* Complex and shaped like x, or null for none. This builds the plan's workspace again. */
FASTPHASE_API int fastphase_set_reference(fastphase_plan* plan, const double* reference);
/* `width` is a Gaussian's, in pixels. This too builds the workspace again. */
FASTPHASE_API int fastphase_set_blur(fastphase_plan* plan, int kind, double width);
FASTPHASE_API int fastphase_set_callback(fastphase_plan* plan, fastphase_callback callback,
                                         void* user_data);

/* `valid` and `start` may be null, and `start` may be x. */
FASTPHASE_API int fastphase_retrieve(fastphase_plan* plan, const double* y, const uint8_t* valid,
                                     const double* start, double* x);
FASTPHASE_API int fastphase_retrieve_float(fastphase_plan* plan, const float* y,
                                           const uint8_t* valid, const float* start, float* x);

/* The plan's last result. Its message lives until the next solve. */
FASTPHASE_API int fastphase_get(const fastphase_plan* plan, int key, double* value);
FASTPHASE_API int fastphase_get_winding(const fastphase_plan* plan, int64_t* winding);
/* Writes FASTPHASE_RESULT_OUTLIERS flat indices into y. */
FASTPHASE_API int fastphase_get_outliers(const fastphase_plan* plan, int64_t* indices);
/* Shaped like x: 1 where x was allowed to be non-zero. */
FASTPHASE_API int fastphase_get_support(const fastphase_plan* plan, uint8_t* support);
FASTPHASE_API int fastphase_get_center(const fastphase_plan* plan, double* center);
/* Writes FASTPHASE_RESULT_SHELLS values. */
FASTPHASE_API int fastphase_get_prtf(const fastphase_plan* plan, double* prtf);
/* One attempt's record. `grid` has a length for each axis of y, and the texts live until the next
 * solve. Any of the outputs may be null. */
FASTPHASE_API int fastphase_get_attempt(const fastphase_plan* plan, int64_t number,
                                        const char** method, int64_t* grid, int64_t* steps,
                                        double* seconds, double* misfit, const char** ending);
FASTPHASE_API const char* fastphase_get_message(const fastphase_plan* plan);

FASTPHASE_API int fastphase_measure(int rank, const int64_t* x_shape, const double* x,
                                    const int64_t* y_shape, double* y);

/* Why this thread's last call did not return FASTPHASE_OK. */
FASTPHASE_API const char* fastphase_last_error(void);

#ifdef __cplusplus
}
#endif

#endif
