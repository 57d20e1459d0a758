// The C interface to holograms.
#include <algorithm>

#include "c_errors.hpp"
#include "core/option_table.hpp"
#include "fastphase/hologram.h"
#include "fastphase/hologram.hpp"

namespace hologram = fastphase::hologram;
using fastphase::c_errors::guarded;
using fastphase::c_errors::required;

struct fastphase_hologram {
  hologram::Plan plan;
  std::optional<hologram::Result> result;
};

int fastphase_hologram_create(int64_t rows, int64_t columns, const float* image, const float* empty,
                              const uint8_t* valid, const double* carrier, double pupil, int flags,
                              int threads, fastphase_hologram** plan) {
  return fastphase_hologram_create_curved(rows, columns, image, empty, valid, carrier, nullptr,
                                          pupil, flags, threads, plan);
}

int fastphase_hologram_create_curved(int64_t rows, int64_t columns, const float* image,
                                     const float* empty, const uint8_t* valid,
                                     const double* carrier, const double* curvature, double pupil,
                                     int flags, int threads, fastphase_hologram** plan) {
  return guarded([&] {
    required(plan, "plan") = nullptr;
    constexpr int kMostFlags = FASTPHASE_HOLOGRAM_NEVER_REFINE + FASTPHASE_HOLOGRAM_SELF_REFERENCED;
    const auto bits = static_cast<unsigned>(fastphase::whole_number(flags, 0, kMostFlags, "flags"));
    const auto has = [bits](unsigned flag) { return (bits & flag) != 0; };
    hologram::Options options;
    if (carrier != nullptr) options.carrier = {carrier[0], carrier[1]};
    if (curvature != nullptr) options.curvature = {curvature[0], curvature[1], curvature[2]};
    if (pupil != 0) options.pupil = pupil;
    options.self_referenced = has(FASTPHASE_HOLOGRAM_SELF_REFERENCED);
    if (has(FASTPHASE_HOLOGRAM_ALWAYS_REFINE)) options.refine = hologram::Refine::Always;
    if (has(FASTPHASE_HOLOGRAM_NEVER_REFINE)) options.refine = hologram::Refine::Never;
    options.threads = threads;
    *plan = new fastphase_hologram{{image, {rows, columns}, options, empty, valid}, std::nullopt};
  });
}

void fastphase_hologram_destroy(fastphase_hologram* plan) { delete plan; }

int fastphase_hologram_retrieve(fastphase_hologram* plan, const float* image, float* field) {
  return fastphase_hologram_retrieve_valid(plan, image, field, nullptr);
}

int fastphase_hologram_add_empty(fastphase_hologram* plan, const float* empty) {
  return guarded([&] { required(plan, "plan").plan.add_empty(empty); });
}

int fastphase_hologram_retrieve_valid(fastphase_hologram* plan, const float* image, float* field,
                                      uint8_t* valid) {
  return guarded([&] {
    required(plan, "plan").result.reset();
    plan->result = plan->plan.retrieve(image, reinterpret_cast<std::complex<float>*>(field), valid);
  });
}

int fastphase_hologram_get(const fastphase_hologram* plan, int key, double* value) {
  return guarded([&] {
    hologram::Result planned;
    planned.carrier = required(plan, "plan").plan.carrier();
    planned.pupil = plan->plan.pupil();
    planned.curvature = plan->plan.curvature();
    fastphase::whole_number(key, 0, FASTPHASE_HOLOGRAM_CURVATURE_CC, "key");
    if (key > FASTPHASE_HOLOGRAM_PUPIL && key < FASTPHASE_HOLOGRAM_CURVATURE_RR && !plan->result) {
      throw std::invalid_argument("the plan has no result; retrieve a frame first");
    }
    const hologram::Result result = plan->result.value_or(planned);
    const std::array figures{result.carrier[0],
                             result.carrier[1],
                             result.pupil,
                             static_cast<double>(result.status),
                             result.residual,
                             result.error_estimate,
                             result.dominance,
                             result.noise_level,
                             static_cast<double>(result.products),
                             result.visibility,
                             result.curvature[0],
                             result.curvature[1],
                             result.curvature[2]};
    required(value, "value") = figures.at(key);
  });
}

const char* fastphase_hologram_get_message(const fastphase_hologram* plan) {
  return plan != nullptr && plan->result ? plan->result->message.c_str() : "";
}

int fastphase_propagate(int64_t rows, int64_t columns, double* field, double distance,
                        double wavelength, double pixel_size, int method, double* pixel_sizes) {
  return guarded([&] {
    const auto way =
        static_cast<hologram::Propagator>(fastphase::whole_number(method, 0, 2, "method"));
    const auto sizes =
        hologram::propagate(reinterpret_cast<std::complex<double>*>(field), {rows, columns},
                            {distance, wavelength, pixel_size, way});
    if (pixel_sizes != nullptr) std::copy(sizes.begin(), sizes.end(), pixel_sizes);
  });
}
