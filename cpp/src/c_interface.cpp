// The C interface, over the C++ one.
#include <algorithm>
#include <array>
#include <numeric>

#include "c_errors.hpp"
#include "core/option_table.hpp"
#include "core/problem.hpp"
#include "fastphase/fastphase.h"
#include "fastphase/fastphase.hpp"

struct fastphase_plan {
  fastphase::Plan plan;
  fastphase::Options options;
  std::optional<fastphase::Result> result;
  // What the plan was made from, since a reference or a blur makes it anew.
  fastphase::Shape y_shape;
  fastphase::Support support;
  fastphase::PlanOptions plan_options;
};

namespace {

using fastphase::Shape;
using fastphase::whole_number;
using fastphase::c_errors::guarded;
using fastphase::c_errors::last_error;
using fastphase::c_errors::required;

constexpr int kMostAxes = 64;
constexpr int kAllFlags = 31;

Shape shape_from(int rank, const std::int64_t* lengths, const char* name) {
  whole_number(rank, 1, kMostAxes, "rank");
  return {&required(lengths, name), lengths + rank};
}

const fastphase::Result& result_of(const fastphase_plan* plan) {
  const auto& result = required(plan, "plan").result;
  if (!result) throw std::invalid_argument("the plan has no result; retrieve a frame first");
  return *result;
}

std::int64_t elements_of(const fastphase_plan& plan) {
  const Shape& shape = plan.plan.object_shape();
  return std::accumulate(shape.begin(), shape.end(), std::int64_t{1}, std::multiplies<>());
}

void rebuild(fastphase_plan& plan, fastphase::PlanOptions options) {
  plan.plan = fastphase::Plan(plan.y_shape, plan.support, options);
  plan.plan_options = std::move(options);
}

template <class Real>
int retrieve(fastphase_plan* plan, const Real* y, const std::uint8_t* valid, const Real* start,
             Real* x) {
  return guarded([&] {
    required(plan, "plan").result.reset();
    plan->result = plan->plan.retrieve(y, reinterpret_cast<std::complex<Real>*>(x), plan->options,
                                       valid, reinterpret_cast<const std::complex<Real>*>(start));
  });
}

}  // namespace

int fastphase_plan_create(int rank, const int64_t* y_shape, const int64_t* x_shape,
                          const uint8_t* mask, const double* center, int flags, int threads,
                          fastphase_plan** plan) {
  return guarded([&] {
    required(plan, "plan") = nullptr;
    const Shape grid = shape_from(rank, y_shape, "y_shape");
    const auto bits = static_cast<unsigned>(whole_number(flags, 0, kAllFlags, "flags"));
    const auto has = [bits](unsigned flag) { return (bits & flag) != 0; };
    fastphase::PlanOptions options;
    if (has(FASTPHASE_SINGLE_PRECISION)) options.precision = fastphase::Precision::Single;
    if (has(FASTPHASE_REAL)) options.constraint = fastphase::Constraint::Real;
    if (has(FASTPHASE_NONNEGATIVE)) options.constraint = fastphase::Constraint::Nonnegative;
    options.fit_background = has(FASTPHASE_FIT_BACKGROUND);
    options.find_center = has(FASTPHASE_FIND_CENTER);
    options.threads = threads;
    if (center != nullptr) options.center.assign(center, center + rank);

    fastphase::Support support;
    if (x_shape != nullptr || mask != nullptr) support.shape = shape_from(rank, x_shape, "x_shape");
    if (mask != nullptr) {
      // Checks the shape before it says how much to read.
      const auto canvas = fastphase::Problem::for_measuring(grid, support.shape, threads).canvas;
      support.mask.assign(mask, mask + canvas.count());
    }
    *plan = new fastphase_plan{
        fastphase::Plan(grid, support, options), {}, std::nullopt, grid, support, options};
  });
}

void fastphase_plan_destroy(fastphase_plan* plan) { delete plan; }

int fastphase_set(fastphase_plan* plan, int key, double value) {
  return guarded([&] {
    fastphase::Options& options = required(plan, "plan").options;
    fastphase::entry_for(fastphase::option_table(), key).set(options, value);
  });
}

int fastphase_set_winding(fastphase_plan* plan, const int64_t* winding) {
  return guarded([&] {
    const std::size_t rank = required(plan, "plan").plan.object_shape().size();
    plan->options.winding = winding == nullptr ? Shape{} : Shape(winding, winding + rank);
  });
}

int fastphase_set_reference(fastphase_plan* plan, const double* reference) {
  return guarded([&] {
    fastphase::PlanOptions options = required(plan, "plan").plan_options;
    options.reference.clear();
    if (reference != nullptr) {
      const auto* values = reinterpret_cast<const std::complex<double>*>(reference);
      options.reference.assign(values, values + elements_of(*plan));
    }
    rebuild(*plan, std::move(options));
  });
}

int fastphase_set_blur(fastphase_plan* plan, int kind, double width) {
  return guarded([&] {
    fastphase::PlanOptions options = required(plan, "plan").plan_options;
    options.blur = static_cast<fastphase::Blur>(whole_number(kind, 0, FASTPHASE_BLUR_FIT, "kind"));
    options.blur_width = width;
    rebuild(*plan, std::move(options));
  });
}

int fastphase_set_callback(fastphase_plan* plan, fastphase_callback callback, void* user_data) {
  return guarded([&] {
    required(plan, "plan").options.callback = [=](const fastphase::Progress& progress) {
      return callback == nullptr || callback(progress.iteration, progress.residual, user_data) == 0;
    };
  });
}

int fastphase_retrieve(fastphase_plan* plan, const double* y, const uint8_t* valid,
                       const double* start, double* x) {
  return retrieve(plan, y, valid, start, x);
}

int fastphase_retrieve_float(fastphase_plan* plan, const float* y, const uint8_t* valid,
                             const float* start, float* x) {
  return retrieve(plan, y, valid, start, x);
}

int fastphase_get(const fastphase_plan* plan, int key, double* value) {
  return guarded([&] {
    const fastphase::Result& result = result_of(plan);
    required(value, "value") = fastphase::entry_for(fastphase::figure_table(), key).get(result);
  });
}

int fastphase_get_winding(const fastphase_plan* plan, int64_t* winding) {
  return guarded([&] {
    const Shape& found = result_of(plan).winding;
    std::copy(found.begin(), found.end(), &required(winding, "winding"));
  });
}

int fastphase_get_outliers(const fastphase_plan* plan, int64_t* indices) {
  return guarded([&] {
    const auto& found = result_of(plan).outliers;
    if (!found.empty()) std::copy(found.begin(), found.end(), &required(indices, "indices"));
  });
}

int fastphase_get_support(const fastphase_plan* plan, uint8_t* support) {
  return guarded([&] {
    const auto& used = result_of(plan).support;
    std::fill_n(&required(support, "support"), elements_of(*plan), 1);
    std::copy(used.begin(), used.end(), support);
  });
}

int fastphase_get_center(const fastphase_plan* plan, double* center) {
  return guarded([&] {
    const auto& found = result_of(plan).center;
    std::copy(found.begin(), found.end(), &required(center, "center"));
  });
}

int fastphase_get_prtf(const fastphase_plan* plan, double* prtf) {
  return guarded([&] {
    const auto& found = result_of(plan).prtf;
    if (!found.empty()) std::copy(found.begin(), found.end(), &required(prtf, "prtf"));
  });
}

int fastphase_get_attempt(const fastphase_plan* plan, int64_t number, const char** method,
                          int64_t* grid, int64_t* steps, double* seconds, double* misfit,
                          const char** ending) {
  return guarded([&] {
    const auto& attempts = result_of(plan).attempts;
    whole_number(static_cast<double>(number), 0, static_cast<double>(attempts.size()) - 1,
                 "number");
    const fastphase::AttemptRecord& attempt = attempts[number];
    if (method != nullptr) *method = attempt.method.c_str();
    if (grid != nullptr) std::copy(attempt.grid.begin(), attempt.grid.end(), grid);
    if (steps != nullptr) *steps = attempt.steps;
    if (seconds != nullptr) *seconds = attempt.seconds;
    if (misfit != nullptr) *misfit = attempt.misfit;
    if (ending != nullptr) *ending = attempt.ending.c_str();
  });
}

const char* fastphase_get_message(const fastphase_plan* plan) {
  if (plan == nullptr) return "";
  const auto& result = plan->result;
  return result ? result->message.c_str() : "";
}

int fastphase_measure(int rank, const int64_t* x_shape, const double* x, const int64_t* y_shape,
                      double* y) {
  return guarded([&] {
    fastphase::measure(reinterpret_cast<const std::complex<double>*>(x),
                       shape_from(rank, x_shape, "x_shape"), y,
                       shape_from(rank, y_shape, "y_shape"));
  });
}

const char* fastphase_last_error(void) { return last_error().data(); }
