/* Holograms from C. hologram.hpp says what the options and results mean, and fastphase.h how arrays
 * and errors are passed. */
#ifndef FASTPHASE_HOLOGRAM_H
#define FASTPHASE_HOLOGRAM_H

#include "fastphase/fastphase.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Flags for fastphase_hologram_create. With neither of the last two, it refines where that helps.
 */
enum {
  FASTPHASE_HOLOGRAM_SELF_REFERENCED = 1,
  FASTPHASE_HOLOGRAM_ALWAYS_REFINE = 2,
  FASTPHASE_HOLOGRAM_NEVER_REFINE = 4
};

/* Keys for fastphase_hologram_get. The carrier, the pupil and the curvature need no result, and
 * are the latest frame's if there is one. */
enum {
  FASTPHASE_HOLOGRAM_CARRIER_ROW = 0,
  FASTPHASE_HOLOGRAM_CARRIER_COLUMN = 1,
  FASTPHASE_HOLOGRAM_PUPIL = 2,
  FASTPHASE_HOLOGRAM_STATUS = 3,
  FASTPHASE_HOLOGRAM_RESIDUAL = 4,
  FASTPHASE_HOLOGRAM_ERROR_ESTIMATE = 5,
  FASTPHASE_HOLOGRAM_DOMINANCE = 6,
  FASTPHASE_HOLOGRAM_NOISE_LEVEL = 7,
  FASTPHASE_HOLOGRAM_PRODUCTS = 8,
  FASTPHASE_HOLOGRAM_VISIBILITY = 9,
  FASTPHASE_HOLOGRAM_CURVATURE_RR = 10,
  FASTPHASE_HOLOGRAM_CURVATURE_RC = 11,
  FASTPHASE_HOLOGRAM_CURVATURE_CC = 12
};

typedef struct fastphase_hologram fastphase_hologram;

/* `empty`, `valid` and `carrier` (row, column) may be null, and `pupil` 0, to leave them out. */
FASTPHASE_API int fastphase_hologram_create(int64_t rows, int64_t columns, const float* image,
                                            const float* empty, const uint8_t* valid,
                                            const double* carrier, double pupil, int flags,
                                            int threads, fastphase_hologram** plan);
/* The same, with `curvature` (rr, rc, cc), which may be null. */
FASTPHASE_API int fastphase_hologram_create_curved(int64_t rows, int64_t columns,
                                                   const float* image, const float* empty,
                                                   const uint8_t* valid, const double* carrier,
                                                   const double* curvature, double pupil, int flags,
                                                   int threads, fastphase_hologram** plan);
FASTPHASE_API int fastphase_hologram_add_empty(fastphase_hologram* plan, const float* empty);
FASTPHASE_API void fastphase_hologram_destroy(fastphase_hologram* plan);
/* `field` is complex, and shaped like the image. */
FASTPHASE_API int fastphase_hologram_retrieve(fastphase_hologram* plan, const float* image,
                                              float* field);
/* The same, and marks the pixels that have fringes in `valid`. */
FASTPHASE_API int fastphase_hologram_retrieve_valid(fastphase_hologram* plan, const float* image,
                                                    float* field, uint8_t* valid);
FASTPHASE_API int fastphase_hologram_get(const fastphase_hologram* plan, int key, double* value);
/* Valid until the plan's next frame; empty if there is no result. */
FASTPHASE_API const char* fastphase_hologram_get_message(const fastphase_hologram* plan);

/* Moves a complex field in place. `method` is 0 auto, 1 angular spectrum or 2 Fresnel transform.
 * Unless it is null, `pixel_sizes` gets the two sides of a pixel there. */
FASTPHASE_API int fastphase_propagate(int64_t rows, int64_t columns, double* field, double distance,
                                      double wavelength, double pixel_size, int method,
                                      double* pixel_sizes);

#ifdef __cplusplus
}
#endif

#endif
