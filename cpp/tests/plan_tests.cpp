#include <algorithm>
#include <limits>

#include "testing.hpp"

using fastphase::Plan;
using fastphase::Result;
using fastphase::Status;
using testing::Case;
using testing::Object;
using testing::refuses;
using testing::Shape;

TEST(recovers_objects_in_two_to_four_dimensions) {
  for (const Case& problem : {Case({17, 23}, 8), Case({16, 16}, 8, (4 * 16) + 5),
                              Case({7, 8, 9}, 8, 82), Case({4, 5, 3, 4}, 8)}) {
    Object x(problem.x.size());
    const Result result =
        Plan(problem.y_shape, {problem.shape}).retrieve(problem.y.data(), x.data());
    CHECK(result.status == Status::Exact);
    CHECK(problem.error_of(x) < 1e-7);
  }
}

TEST(one_dimension_is_ambiguous) {
  const Case problem({31}, 8);
  Object x(problem.x.size());
  CHECK(Plan(problem.y_shape, {problem.shape}).retrieve(problem.y.data(), x.data()).status ==
        Status::Ambiguous);
  CHECK(problem.error_of(x) < 1e-7);
}

TEST(single_precision_takes_float_buffers) {
  const Case problem({24, 20}, 8);
  fastphase::PlanOptions options;
  options.precision = fastphase::Precision::Single;
  const std::vector<float> y(problem.y.begin(), problem.y.end());
  std::vector<std::complex<float>> x(problem.x.size());
  CHECK(Plan(problem.y_shape, {problem.shape}, options).retrieve(y.data(), x.data()).converged());
  CHECK(problem.error_of(x) < 1e-4);
}

TEST(noise_gaps_and_a_mask_together) {
  Case problem({24, 24}, 8, 26);
  fastphase::Support support{problem.shape, std::vector<std::uint8_t>(problem.x.size(), 1)};
  for (std::size_t i = 0; i < 5; ++i) problem.x[240 + i] = support.mask[240 + i] = 0;
  fastphase::measure(problem.x.data(), problem.shape, problem.y.data(), problem.y_shape);
  const Object noise = testing::complex_normal(testing::count(problem.y_shape), 7);
  for (std::size_t i = 0; i < noise.size(); ++i) problem.y[i] += 0.01 * noise[i].real();
  std::vector<std::uint8_t> valid(problem.y.size(), 1);
  std::fill_n(valid.begin() + 480, 48, 0);
  problem.y[5] = std::numeric_limits<double>::quiet_NaN();

  Object x(problem.x.size());
  const Result result =
      Plan(problem.y_shape, support).retrieve(problem.y.data(), x.data(), {}, valid.data());
  CHECK(result.status == Status::NoiseLimited);
  CHECK(problem.error_of(x) < 2 * result.error_estimate);
  CHECK(result.error_estimate < 0.02);
}

TEST(every_method_and_option_lowers_the_residual) {
  Case problem({12, 14}, 3);
  for (auto& value : problem.x) value = std::abs(value);
  fastphase::measure(problem.x.data(), problem.shape, problem.y.data(), problem.y_shape);
  fastphase::PlanOptions plan_options;
  plan_options.constraint = fastphase::Constraint::Nonnegative;
  plan_options.fit_background = true;
  Plan plan(problem.y_shape, {problem.shape}, plan_options);
  for (int method = 0; method <= static_cast<int>(fastphase::Method::WirtingerFlow); ++method) {
    fastphase::Options options;
    options.method = static_cast<fastphase::Method>(method);
    Object x(problem.x.size());
    options.max_iterations = 0;
    const double before = plan.retrieve(problem.y.data(), x.data(), options).residual;
    options.max_iterations = 100;
    CHECK(plan.retrieve(problem.y.data(), x.data(), options).residual < before);
  }
}

TEST(falls_back_to_projections_with_no_spot_and_no_support) {
  const Case small({8, 8}, 0);
  std::vector<double> y(24 * 24UL);
  fastphase::measure(small.x.data(), small.shape, y.data(), {24, 24});
  Plan plan({24, 24}, {});
  CHECK(plan.object_shape() == Shape{12, 12});
  Object x(144);
  const Result result = plan.retrieve(y.data(), x.data());
  CHECK(result.status == Status::Exact);
  CHECK(result.attempts.back().method != "direct");
}

TEST(a_frame_that_nothing_fits_fails) {
  const Case problem({10, 10}, 8, 99);
  for (const Shape& too_small : {Shape{6, 6}, Shape{1, 1}, Shape{1, 7}}) {
    Object x(testing::count(too_small));
    fastphase::Options options;
    options.max_iterations = 500;
    CHECK(!Plan(problem.y_shape, {too_small})
               .retrieve(problem.y.data(), x.data(), options)
               .converged());
  }
}

TEST(a_callback_cancels_and_a_warm_start_resumes) {
  const Case problem({16, 16}, 8, 68);
  Plan plan(problem.y_shape, {problem.shape});
  Object x(problem.x.size());
  fastphase::Options options;
  options.callback = [](const fastphase::Progress& progress) { return progress.iteration < 2; };
  const Result stopped = plan.retrieve(problem.y.data(), x.data(), options);
  CHECK(!stopped.converged() && stopped.iterations == 2);
  CHECK(plan.retrieve(problem.y.data(), x.data(), {}, nullptr, x.data()).converged());
  CHECK(problem.error_of(x) < 1e-7);
}

TEST(dumb_inputs_are_refused_by_name) {
  CHECK(refuses("too small", [] { Plan({8, 8}, {{5, 4}}); }));
  CHECK(refuses("rank", [] { Plan({8, 8}, {{4}}); }));
  CHECK(refuses("empty", [] { Plan({8, 0}, {{4, 4}}); }));
  CHECK(refuses("empty", [] { Plan({8}, {{2}, {0, 0}}); }));
  CHECK(refuses("mask", [] { Plan({8}, {{2}, {1}}); }));
  CHECK(refuses<fastphase::OutOfMemory>("cannot fit", [] { Plan({1 << 21, 1 << 21}, {{4, 4}}); }));

  Plan plan({4, 4}, {{2, 2}});
  std::vector<double> y(16);
  Object x(4);
  CHECK(refuses("all zero", [&] { plan.retrieve(y.data(), x.data()); }));
  CHECK(refuses("null", [&] { plan.retrieve(nullptr, x.data()); }));
  y[3] = std::numeric_limits<double>::infinity();
  CHECK(refuses("infinite", [&] { plan.retrieve(y.data(), x.data()); }));
}
